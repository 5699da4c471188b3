SUBDIRS = unit cli python docs crash model fuzz bench
