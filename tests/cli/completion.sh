#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# Completion, by pressing Tab in real shells.
# shellcheck disable=SC2016 # text for other shells
. "$(dirname "$0")/common.sh"
. "$here/screen.sh"

completions=$top/tools/completion

# completes TYPED LINE: after TYPED and Tab, the command line reads LINE. The marker that is typed
# next shows that the shell has finished, and whether it added a space.
completes() {
	screen send-keys -l -- "$1"$'\t%'
	shows '%$'
	same "$(grep '%$' seen)" "\$ $2%"
	screen send-keys C-u C-l
	eventually is_blank
}

is_blank() {
	captured '^\$' && holds seen '$'
}

try_completions() {
	wgctl create build
	wgctl create 'two words'
	wgctl create 'host:port'
	wgctl create 'x$(touch expanded)'
	wgctl create --type mutex backup
	wgctl create --type sem browsers
	mkdir elsewhere
	wgctl create --dir elsewhere faraway
	touch some-file
	eventually is_blank
	completes 'wgctl cre' 'wgctl create '
	completes 'wgctl sem p' 'wgctl sem post '
	completes 'wgctl wait --fa' 'wgctl wait --fail-fast '
	completes 'wgctl lock --non' 'wgctl lock --nonblock '
	completes 'wgctl create --type m' 'wgctl create --type mutex '
	completes 'wgctl create --type=s' 'wgctl create --type=sem '
	completes 'wgctl create --type l' 'wgctl create --type locks '
	completes 'wgctl unl' 'wgctl unlock '
	completes 'wgctl help can' 'wgctl help cancel '
	completes 'wgctl run --outp' 'wgctl run --output-sync '
	completes 'wgctl run --time-limit 5m b' 'wgctl run --time-limit 5m build '
	completes 'wgctl join b' 'wgctl join build '
	completes 'wgctl unlock --pid 1 b' 'wgctl unlock --pid 1 backup '
	completes 'wgctl rm build ba' 'wgctl rm build backup '
	completes 'wgctl wait b' 'wgctl wait build '
	completes 'wgctl lock -E 3 b' 'wgctl lock -E 3 backup '
	completes 'wgctl sem run -j 2 b' 'wgctl sem run -j 2 browsers '
	completes 'wgctl remove build ba' 'wgctl remove build backup '
	completes 'wgctl done build b' 'wgctl done build b'
	completes 'wgctl status tw' 'wgctl status two\ words '
	completes 'wgctl status two\ w' 'wgctl status two\ words '
	completes "wgctl status 'tw" "wgctl status 'two words' "
	completes 'wgctl status host:' 'wgctl status host:port '
	completes 'wgctl status x' 'wgctl status x\$\(touch\ expanded\) '
	completes 'wgctl count --dir elsewhere f' 'wgctl count --dir elsewhere faraway '
	completes 'wgctl --dir=elsewhere count f' 'wgctl --dir=elsewhere count faraway '
	completes 'wgctl run -b build -- wgct' 'wgctl run -b build -- wgctl '
	completes 'wgctl lock backup cat some-' 'wgctl lock backup cat some-file '
	completes 'wgctl each --res' 'wgctl each --resume '
	completes 'wgctl each --name b' 'wgctl each --name build '
	completes 'wgctl each --log some-' 'wgctl each --log some-file '
	completes 'wgctl each -j 2 wgct' 'wgctl each -j 2 wgctl '
	completes 'wgctl each -- wgct' 'wgctl each -- wgctl '
	completes 'wgctl each kill ::: some-' 'wgctl each kill ::: some-file '
	completes 'wgctl limit b' 'wgctl limit build '
	wgctl create later
	completes 'wgctl add l' 'wgctl add later '
	test ! -e expanded
}

# open_bash FILE...: with those files sourced.
open_bash() {
	printf '. %q\n' "$@" >bashrc
	echo "PS1='$ '" >>bashrc
	open_screen 100 20 HISTFILE= INPUTRC=/dev/null bash --rcfile bashrc
	shows '^\$'
	screen send-keys C-l
}

test_bash_completes_on_its_own() {
	open_bash "$completions/wgctl.bash"
	try_completions
}

test_bash_completes_the_inner_command_through_bash_completion() {
	local library=/usr/share/bash-completion/bash_completion
	[[ -r $library ]] || skip "bash-completion is not installed"
	open_bash "$library" "$completions/wgctl.bash"
	try_completions
	completes 'wgctl lock backup -- wgctl wait bu' 'wgctl lock backup -- wgctl wait build '
}

test_zsh_completes() {
	need zsh
	printf 'fpath=(%q $fpath)\n' "$completions" >.zshrc
	echo "autoload compinit; compinit -u -D; bindkey -e; PS1='$ '" >>.zshrc
	open_screen 100 20 ZDOTDIR="$PWD" zsh --no-globalrcs
	try_completions
	completes 'wgctl lock backup -- wgctl wait bu' 'wgctl lock backup -- wgctl wait build '
}

run_tests
