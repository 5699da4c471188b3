# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# A real terminal for a test: a private tmux server, which clean_up ends.

screen() {
	tmux -u -f /dev/null -S "${scratch:?}/tmux" "$@"
}

# open_screen COLUMNS ROWS COMMAND...
open_screen() {
	need tmux
	screen new-session -d -x "$1" -y "$2" env --default-signal "${@:3}"
}

# open_shell COLUMNS ROWS: an interactive bash, with job control.
open_shell() {
	open_screen "$1" "$2" HISTFILE= INPUTRC=/dev/null PS1='$ ' bash --norc --noprofile
	shows '^\$'
}

enter() {
	screen send-keys -l -- "$1"
	screen send-keys Enter
}

# captured PATTERN [OPTION]: leaves the screen's text in the file seen.
captured() {
	screen capture-pane -p "${@:2}" >seen
	matches seen "$1"
}

shows() {
	eventually captured "$@"
}

# modes_are CURSOR_VISIBLE ALTERNATE_SCREEN
modes_are() {
	same "$(screen display-message -p '#{cursor_flag} #{alternate_on}')" "$1 $2"
}
