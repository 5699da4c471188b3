SUBDIRS = . cli docs crash model fuzz bench
