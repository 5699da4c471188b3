SUBDIRS = . cli crash model fuzz bench
