#!/usr/bin/env bash
# Refuse a system on which the build cannot work, and only then install Debian's packages.
# With the argument "check", install nothing. With "tests", install the programs that tests use.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
libraries=${1:?usage: system.sh /usr|CONDA_PREFIX [check|tests]}
packages=$here/debian-packages.txt
[[ ${2:-} != tests ]] || packages=$here/test-packages.txt
oldest_python=11 newest_python=13 # 3.x, as far as the lock has wheels and has been built

say() { printf '%s\n' "$*" >&2; }
refuse() { say "Cannot build Firedrake here: $1. Use $2: see docs/install.md." && exit 1; }

require_python() {
    local minor=${1#3.}
    minor=${minor%%[!0-9]*}
    [[ $1 == 3.* ]] && ((minor >= oldest_python && minor <= newest_python)) && return
    refuse "Python is $1, and the build needs 3.$oldest_python to 3.$newest_python" "conda or Docker"
}

missing_packages() {
    local package
    while read -r package; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            printf '%s ' "$package"
    done <"$packages"
}

quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) && return
    tail -n 25 <<<"$output" >&2
    exit 1
}

[[ $(uname -s) == Linux ]] ||
    refuse "this is $(uname -s), and the build needs Linux" "Docker, or Firedrake's own installation"
for tool in flock sha256sum; do
    command -v $tool >/dev/null || refuse "the command $tool is missing" "Docker, or install it"
done
if [[ $libraries == /usr ]] && ! command -v dpkg-query >/dev/null; then
    refuse "this system has no Debian packages" "conda, Docker or an existing Firedrake"
fi
if [[ -x $libraries/bin/python3 ]]; then
    version=$("$libraries/bin/python3" -V)
    require_python "${version#Python }"
elif [[ $libraries != /usr ]]; then
    refuse "$libraries has no Python" "the conda environment of environment.yml"
fi
[[ $libraries == /usr && ${2:-} != check ]] || exit 0

read -ra missing <<<"$(missing_packages)"
((${#missing[@]})) || exit 0
as_root=()
if (($(id -u) != 0)); then
    if command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 2 ]] && sudo -v; }; }; then
        as_root=(sudo)
    else
        say "System packages are missing. Use conda, or run this as root and try again:"
        say "  apt-get update && apt-get install --no-install-recommends ${missing[*]}"
        exit 1
    fi
fi
quietly "${as_root[@]}" apt-get update
[[ -x /usr/bin/python3 ]] ||
    require_python "$(LC_ALL=C apt-cache policy python3 | sed -n 's/ *Candidate: //p')"
say "Installing ${#missing[@]} system packages"
quietly "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y --no-install-recommends "${missing[@]}"
