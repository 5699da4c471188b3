#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# --path: objects that are named by their files.
. "$(dirname "$0")/common.sh"

backend_a_lock_beside_its_data_needs_no_shared_directory() {
	mkdir data
	spawn wgctl --path lock data/lock job a
	started a
	exits 124 env WG_DIR=/nowhere wgctl lock --path -n "$PWD/data/lock" true
	errs 'in use' wgctl remove --path data/lock
	kill -KILL $!
	exits 0 env -C data wgctl --path lock lock printenv WG_OWNER_DIED
	holds out 1
	quietly wgctl remove data/lock --path
	same "$(ls -A data)" ""
	no_objects
}

test_every_command_takes_paths() {
	mkdir data
	quietly wgctl --path create data/g 1
	quietly wgctl --path add data/g
	quietly wgctl --path 'done' data/g
	quietly wgctl --path limit data/g 2
	quietly wgctl --path run --claim data/g -- true
	quietly wgctl --path each --name data/g true ::: 1 2 3
	quietly wgctl --path join --pid $$ data/g
	prints 1 wgctl --path count data/g
	quietly wgctl --path leave --pid $$ data/g
	quietly wgctl --path cancel data/g
	exits 1 wgctl --path wait data/g
	quietly wgctl --path clear data/g
	quietly wgctl --path lock --pid $$ data/l
	quietly wgctl --path unlock --pid $$ data/l
	quietly wgctl --path sem run -j 2 --permits 2 data/s true
	quietly wgctl --path sem wait data/s
	quietly wgctl --path sem post data/s
	same "$(wgctl --path status --json data/s | jq -c '[.name, .count]')" '["data/s",2]'
	prints $'data/g\ndata/l' wgctl --path list --names data/g data/l
	exits 0 wgctl --path create --unique data/u
	test -f "$(cat out)"
	quietly wgctl --path wait --remove data/g
	quietly wgctl --path gc --older-than 0 data/*
	same "$(ls -A data)" ""
	no_objects
}

test_a_file_that_is_no_object_is_never_changed_or_removed() {
	local file
	echo precious >text
	touch empty
	for file in text empty; do
		errs 'a file of its own' wgctl --path lock $file touch ran
		errs 'a file of its own' wgctl --path create --reset $file
		errs 'a file of its own' wgctl --path remove --force $file
		quietly wgctl --path gc --all --older-than 0 $file
	done
	holds text precious
	holds empty ""
	test -e empty -a ! -e ran
}

test_a_link_or_a_descriptor_opens_an_object_but_does_not_remove_it() {
	wgctl --path create g 3
	ln -s g link
	prints 3 wgctl --path count link
	quietly wgctl --path add /dev/fd/7 7<g
	errs "'link' is a link" wgctl --path remove link
	errs "'link' is a link" wgctl --path remove --force link
	errs "'link' is a link" wgctl --path gc --all --older-than 0 --dry-run link
	prints 4 wgctl --path count g
}

test_status_through_a_descriptor_shows_a_death() {
	spawn wgctl --path run g job a
	started a
	kill -KILL $!
	ends $! 137
	eventually is_gone "$(cat a.pid)"
	exits 0 wgctl --path status --json /dev/fd/7 7<g
	same "$(jq .failed out)" 1
}

test_a_bad_path_is_explained() {
	errs "'missing/l': No such file" wgctl --path lock missing/l true
	errs "'typo': No such file" wgctl --path list typo
	errs "path '' is empty" wgctl --path add ''
	errs "--path needs a file" wgctl --path list
	errs "--path needs a file as --name" wgctl --path each true ::: 1
}

run_tests
