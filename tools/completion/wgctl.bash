# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# bash completion for wgctl. Commands and options come from its help, and names from its list.

# Splits the line before the cursor into unquoted words, which COMP_WORDS cannot give: it also
# breaks at = and :. Sets quote to a quote that is still open, and kept to the length of the part
# of the last word that readline will not replace.
_wgctl_split() {
	local line=${COMP_LINE:0:COMP_POINT} word='' c i before_quote
	for ((i = 0; i < ${#line}; i++)); do
		c=${line:i:1}
		if [[ $c == "$quote" ]]; then
			quote=''
		elif [[ $c == \\ && $quote != \' ]]; then
			i=$((i + 1))
			word+=${line:i:1}
		elif [[ $quote ]]; then
			word+=$c
		elif [[ $c == [\'\"] ]]; then
			quote=$c before_quote=${#word}
		elif [[ $c == [[:blank:]] ]]; then
			[[ $word ]] && words+=("$word")
			word='' kept=0
		else
			word+=$c
			[[ $COMP_WORDBREAKS == *"$c"* ]] && kept=${#word}
			[[ $c == @ && $kept == "${#word}" ]] && kept=$((kept - 1))
		fi
	done
	[[ $quote ]] && kept=$before_quote
	words+=("$word")
}

# Offers the matching lines of standard input. They are quoted and never expanded, because
# anyone who can write to the directory can choose a name.
_wgctl_offer() {
	local choice
	while IFS= read -r choice; do
		choice=$prefix$choice
		[[ $choice == "$current"* ]] || continue
		choice=${choice:kept}
		case $quote in
		\') choice=${choice//\'/\'\\\'\'} ;;
		\") [[ $choice == *[\"\$\`\\!]* ]] && continue ;;
		*) printf -v choice %q "$choice" ;;
		esac
		COMPREPLY+=("$choice")
	done
}

_wgctl_run() {
	"${words[0]/#\~\//$HOME/}" "$@" 2>/dev/null
}

_wgctl_offer_value() {
	case $1 in
	--type) _wgctl_offer <<<$'group\nmutex\nsem\nlocks' ;;
	--pid) _wgctl_offer < <(cd /proc && compgen -G '[0-9]*') ;;
	--dir) compopt -o dirnames ;;
	--log) compopt -o default ;;
	--name) _wgctl_offer_name ;;
	esac
}

_wgctl_offer_name() {
	local type=()
	if [[ " ${words[*]} " == *' --path '* ]]; then
		compopt -o default
		return
	fi
	case ${command[*]} in
	list | ls | gc) return ;;
	add | done | wait | run | each | limit | join | leave | cancel | clear) type=(--type group) ;;
	lock | unlock) type=(--type mutex) ;;
	sem*) type=(--type sem) ;;
	esac
	_wgctl_offer < <(_wgctl_run list --names "${type[@]}" "${directory[@]}")
}

_wgctl_offer_command() {
	_wgctl_offer < <(_wgctl_run --help |
		sed -n "s/^  ${command[*]/%/ }\([a-z][a-z]*\).*/\1/p" | uniq)
}

# The program after the name has $1 words so far. Its arguments are left to bash-completion,
# or are files without it.
_wgctl_offer_program() {
	if (($1 == 1)) && [[ $current != */* ]]; then
		_wgctl_offer < <(compgen -c -- "$current")
	elif declare -F _command_offset >/dev/null && ((${#words[@]} == COMP_CWORD + 1)); then
		_command_offset $((${#words[@]} - $1))
	else
		compopt -o default
	fi
}

_wgctl_takes_value() {
	local option=$1
	[[ $option == --* ]] || option=-${option: -1}
	[[ $option =~ ^[a-zA-Z-]+$ ]] &&
		_wgctl_run "${command[@]}" --help | grep -Eq -e " $option(, --[a-z-]+)? [A-Z]+( |\$)"
}

_wgctl() {
	local words=() quote='' kept=0 command=() directory=() names=0 ended='' no_program='' prefix='' i
	_wgctl_split
	local last=$((${#words[@]} - 1))
	local current=${words[last]}
	COMPREPLY=()

	for ((i = 1; i <= last; i++)); do
		if ((names)) && [[ ! $no_program && (${command[*]} == *run || ${command[*]} == lock) ]]; then
			[[ ${words[i]} == -- ]] && ((i < last)) && i=$((i + 1))
			_wgctl_offer_program $((last - i + 1))
			return
		elif [[ ${command[*]} == each && ($ended || ${words[i]} != -*) ]]; then
			if [[ " ${words[*]:i:last-i} " == *' ::: '* ]]; then
				compopt -o default
			else
				_wgctl_offer_program $((last - i + 1))
			fi
			return
		elif ((i == last)); then
			break
		elif [[ ${words[i]} == help && ! ${command[*]} ]]; then
			continue
		elif [[ $ended || ${words[i]} != -* ]]; then
			case ${command[*]} in
			'' | sem) command+=("${words[i]}") ;;
			*) names=$((names + 1)) ;;
			esac
		elif [[ ${words[i]} == -- ]]; then
			ended=yes
		elif [[ ${words[i]} == --dir=* ]]; then
			directory=("${words[i]}")
		elif [[ ${words[i]} == --pid=* || ${words[i]} == --command=* ]]; then
			no_program=yes
		elif _wgctl_takes_value "${words[i]}"; then
			[[ ${words[i]} =~ ^(--pid|--command|-[a-z]*c)$ ]] && no_program=yes
			if ((++i == last)); then
				_wgctl_offer_value "${words[i - 1]}"
				return
			fi
			[[ ${words[i - 1]} == --dir ]] && directory=(--dir "${words[i]/#\~\//$HOME/}")
		fi
	done

	if [[ ! $ended && $current == --*=* ]]; then
		prefix=${current%%=*}=
		_wgctl_offer_value "${prefix%=}"
	elif [[ ! $ended && $current == -* ]]; then
		_wgctl_offer < <(_wgctl_run "${command[@]}" --help |
			sed -n 's/^  ....\(--[a-z-]*\).*/\1/p')
	elif [[ ${command[*]} == '' || ${command[*]} == sem ]]; then
		_wgctl_offer_command
	elif ((names == 0)) || [[ ${command[0]} =~ ^(wait|watch|remove|rm)$ ]]; then
		_wgctl_offer_name
	fi
}

complete -F _wgctl wgctl
