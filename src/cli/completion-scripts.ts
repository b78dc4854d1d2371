// Each script hands the typed words to "dibs completion --for", so none goes stale. It prints "files" or "words", and
// then a line for each word, with a tab before what it means. A peer chooses its own name, so no script evaluates one.

const BASH = `_dibs() {
  local kind word about current=\${COMP_WORDS[COMP_CWORD]}
  local typed=("\${COMP_WORDS[@]:1:COMP_CWORD-1}")
  [[ $current == = ]] && current=
  COMPREPLY=()
  {
    read -r kind
    while IFS=$'\\t' read -r word about; do
      printf -v word %q "$word"
      COMPREPLY+=("$word")
    done
  } < <(command dibs completion --for -- "\${typed[@]}" "\${current//\\\\/}" 2>/dev/null)
  [[ $kind == files ]] && compopt -o default 2>/dev/null
  return 0
}
complete -F _dibs dibs`;

const ZSH = `#compdef dibs
_dibs() {
  local -a lines described
  local line word
  lines=("\${(@f)$(command dibs completion --for -- "\${(@Q)words[2,CURRENT-1]}" "\${(Q)PREFIX}" 2>/dev/null)}")
  if [[ $lines[1] == files ]]; then
    compset -P '--*='
    _files
    return
  fi
  for line in "\${(@)lines[2,-1]}"; do
    word=\${\${\${line%%$'\\t'*}//\\\\/\\\\\\\\}//:/\\\\:}
    described+=("$word\${\${line#*$'\\t'}:+:\${line#*$'\\t'}}")
  done
  _describe dibs described
}
if [[ $funcstack[1] == _dibs ]]; then _dibs "$@"; else compdef _dibs dibs; fi`;

const FISH = `function __dibs_complete
    set -l typed (commandline -opc)
    set -e typed[1]
    set -l current (commandline -ct)
    set -l plain (string unescape -- "$current")
    set -l lines (command dibs completion --for -- $typed "$plain" 2>/dev/null)
    if test "$lines[1]" = files
        complete -C "__dibs_no_such_command $current"
    else if set -q lines[2]
        printf '%s\\n' $lines[2..-1]
    end
end
complete -c dibs -f -a '(__dibs_complete)'`;

export const COMPLETION_SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH };
