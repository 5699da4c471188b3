pkgconfig_DATA = waitgroup.pc
