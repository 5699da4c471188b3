AC_PREREQ([2.69])
AC_INIT([libwaitgroup], [0.3.0])
AC_CONFIG_SRCDIR([include/waitgroup.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([build-aux])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_PROG_AWK
AC_REQUIRE_AUX_FILE([tap-driver.sh])
AM_PROG_AR
LT_INIT
PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR

AS_CASE([$host_os], [linux*], [], [AC_MSG_ERROR([libwaitgroup needs Linux])])

AC_ARG_ENABLE([werror],
	[AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
WG_CFLAGS="-std=c11 -pthread -Wall -Wextra -Wshadow -Wundef -Wvla -Wformat=2"
WG_CFLAGS="$WG_CFLAGS -Wstrict-prototypes -Wmissing-prototypes"
AS_IF([test "$enable_werror" = yes], [WG_CFLAGS="$WG_CFLAGS -Werror"])
AC_SUBST([WG_CFLAGS])
dnl For everything but the tests.
AC_SUBST([WG_STRICT_CFLAGS],
	["-Wpedantic -Wconversion -Wsign-conversion -Wcast-qual -Wwrite-strings"])
dnl Two mappings for a file instead of four: loading is most of what a short command costs.
AC_SUBST([WG_LDFLAGS], [-Wl,-z,noseparate-code])
AC_SUBST([WG_CPPFLAGS], ['-D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I$(top_srcdir)/include'])

AC_ARG_WITH([liburing],
	[AS_HELP_STRING([--without-liburing], [build with the futex back end alone])],
	[], [with_liburing=yes])
AS_IF([test "$with_liburing" != no], [
	PKG_CHECK_MODULES([URING], [liburing >= 2.3], [],
		[AC_MSG_ERROR([liburing 2.3 or later is missing: install it, or pass --without-liburing])])
	AC_DEFINE([HAVE_LIBURING], [1], [Define to build the io_uring back end.])
	AC_SUBST([PC_REQUIRES_PRIVATE], [liburing])
	saved_CPPFLAGS=$CPPFLAGS
	CPPFLAGS="$CPPFLAGS -D_GNU_SOURCE $URING_CFLAGS"
	AC_CHECK_DECLS([io_uring_prep_futex_wait], [], [], [[#include <liburing.h>]])
	CPPFLAGS=$saved_CPPFLAGS
])
AM_CONDITIONAL([HAVE_LIBURING], [test "$with_liburing" != no])

dnl A prefix of its own may be moved, so there the .pc file finds it from its own place. In the
dnl system's prefixes that would keep pkg-config from leaving out the standard directories.
AS_CASE(["$prefix:$exec_prefix:$libdir:$pkgconfigdir"],
	[NONE:*|/usr:*|/usr/local:*], [PC_PREFIX=$prefix],
	[*':NONE:${exec_prefix}/lib:${libdir}/pkgconfig'], [PC_PREFIX='${pcfiledir}/../..'],
	[PC_PREFIX=$prefix])
AS_IF([test "$PC_PREFIX" = NONE], [PC_PREFIX=$ac_default_prefix])
AC_SUBST([PC_PREFIX])

dnl Loading and unloading shared libraries is a fifth of what wgctl adds to a short job.
AC_ARG_ENABLE([static-wgctl],
	[AS_HELP_STRING([--disable-static-wgctl], [link wgctl against the shared libc])],
	[], [enable_static_wgctl=yes])
AS_CASE(["$CC $CFLAGS $LDFLAGS"], [*-fsanitize=*], [enable_static_wgctl=no])
AC_MSG_CHECKING([whether to link wgctl statically])
AS_IF([test "$enable_static_wgctl" != no], [
	saved_LDFLAGS=$LDFLAGS saved_LIBS=$LIBS
	LDFLAGS="$LDFLAGS -pthread -static-pie" LIBS="$URING_LIBS $LIBS"
	AC_RUN_IFELSE([AC_LANG_PROGRAM([[#include <stdio.h>]], [[return fputs("", stdout) < 0;]])],
		[], [enable_static_wgctl=no], [enable_static_wgctl=no])
	LDFLAGS=$saved_LDFLAGS LIBS=$saved_LIBS
])
AC_MSG_RESULT([$enable_static_wgctl])
AM_CONDITIONAL([STATIC_WGCTL], [test "$enable_static_wgctl" != no])

dnl Only the tests, benchmarks and examples need these.
AC_ARG_VAR([CXX], [C++ compiler, for the tests of the C++ header])
AC_ARG_VAR([CXXFLAGS], [C++ compiler flags])
AC_CHECK_TOOLS([CXX], [c++ g++ clang++], [c++])
: "${CXXFLAGS=-g -O2}"
PKG_CHECK_MODULES([CHECK], [check >= 0.15], [have_check=yes], [have_check=no])
AM_CONDITIONAL([HAVE_CHECK], [test "$have_check" = yes])
PKG_CHECK_MODULES([UV], [libuv], [have_uv=yes], [have_uv=no])
AM_CONDITIONAL([HAVE_LIBUV], [test "$have_uv" = yes])
AC_ARG_VAR([PYTHON], [Python interpreter, for the tests of the Python package])
dnl The system's comes first, since the system's packages are installed for that one.
AC_PATH_PROG([PYTHON], [python3], [false], [/usr/bin$PATH_SEPARATOR$PATH])
AC_MSG_CHECKING([for Python 3.11 or later, with its headers and setuptools])
AS_IF(["$PYTHON" -c 'import os, setuptools, sys, sysconfig
assert sys.version_info >= (3, 11) and os.path.exists(sysconfig.get_path("include") + "/Python.h")
' >&AS_MESSAGE_LOG_FD 2>&1], [have_python=yes], [have_python=no])
AC_MSG_RESULT([$have_python])
AM_CONDITIONAL([HAVE_PYTHON], [test "$have_python" = yes])

AC_CONFIG_HEADERS([config.h])
AC_CONFIG_FILES([
	Makefile
	examples/Makefile
	lib/Makefile
	lib/waitgroup.pc
	man/Makefile
	python/Makefile
	tests/Makefile
	tests/bench/Makefile
	tests/cli/Makefile
	tests/compat/Makefile
	tests/crash/Makefile
	tests/docs/Makefile
	tests/fuzz/Makefile
	tests/model/Makefile
	tests/python/Makefile
	tests/unit/Makefile
	tools/Makefile
])
AC_OUTPUT
