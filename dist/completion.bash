# SPDX-License-Identifier: MIT OR GPL-2.0
# shellcheck shell=bash
# Completion for meshclock and meshclockd. Commands and flags come from each program's own --help.

_meshclock_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
}

_meshclock() {
    local program=$1 word=$2 previous=$3 help commands given command=()
    COMPREPLY=()
    # Bash splits --flag=value at the sign.
    [[ $word != = ]] || word=
    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}
    case $previous in
    --counter) _meshclock_offer 'auto tsc cntvct monotonic-raw' "$word" && return ;;
    --timestamps) _meshclock_offer 'auto hardware bpf socket user' "$word" && return ;;
    --seccomp) _meshclock_offer 'off on strict' "$word" && return ;;
    --kind) _meshclock_offer 'chrony ntp timesyncd' "$word" && return ;;
    source) [[ $word != -* ]] && _meshclock_offer 'add remove enable disable' "$word" && return ;;
    --*-dir) compopt -o dirnames 2>/dev/null; return 0 ;;
    esac

    help=$("$program" --help 2>/dev/null) || return 0
    commands=$(sed -nE '/^(Subcommands|SUBCOMMANDS):/,$s/^  ([a-z]+).*/\1/p' <<<"$help")
    for given in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ -n $given && ${#command[@]} == 0 ]] && grep -qxF -- "$given" <<<"$commands"; then
            command=("$given")
            help=$("$program" "$given" --help 2>/dev/null)
        fi
    done

    if grep -qE -- "^ +${previous//[^a-z-]/} [A-Z]" <<<"$help" && [[ $previous == --* ]]; then
        return 0 # A flag's value: bash offers files.
    elif [[ $word == -* || -z $commands ]]; then
        _meshclock_offer "$(sed -nE 's/^ +(-[a-z], *)?(--[a-z0-9-]+).*/\2/p' <<<"$help")" "$word"
    elif ((${#command[@]} == 0)); then
        _meshclock_offer "$commands" "$word"
    fi
}

complete -o default -F _meshclock meshclock meshclockd
