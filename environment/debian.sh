#!/usr/bin/env bash
# Install Debian's packages: with "build" those that PETSc needs, and with "tests" the programs that
# some tests use. A system on which the build cannot work is refused first.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
purpose=${1:?usage: debian.sh build|tests}
packages=$here/debian-packages.txt
[[ $purpose != tests ]] || packages=$here/test-packages.txt
oldest_python=11 newest_python=13 # 3.x, as far as the lock has wheels and has been built
with_conda="conda-forge's packages, by installing micromamba and running this again"

say() { printf '%s\n' "$*" >&2; }
refuse() { say "Cannot build Firedrake here: $1. Use $2: see docs/install.md." && exit 1; }

require_python() {
    local minor=${1#3.}
    minor=${minor%%[!0-9]*}
    [[ $1 == 3.* ]] && ((minor >= oldest_python && minor <= newest_python)) && return
    refuse "Python is $1, and the build needs 3.$oldest_python to 3.$newest_python" "$with_conda"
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
    refuse "the build needs Linux, and this is $(uname -s)" "Docker, or Firedrake's own installation"
command -v dpkg-query >/dev/null || refuse "this system has no Debian packages" "$with_conda"
if [[ $purpose == build && -x /usr/bin/python3 ]]; then
    version=$(/usr/bin/python3 -V)
    require_python "${version#Python }"
fi

# apt does not wait for its own lock, so a second run waits here.
exec 8<"/var/lib/dpkg"
flock 8
read -ra missing <<<"$(missing_packages)"
((${#missing[@]})) || exit 0
as_root=()
if (($(id -u) != 0)); then
    if command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 2 ]] && sudo -v; }; }; then
        as_root=(sudo)
    else
        say "System packages are missing. Install micromamba, or run this as root and try again:"
        say "  apt-get update && apt-get install --no-install-recommends ${missing[*]}"
        exit 1
    fi
fi
quietly "${as_root[@]}" apt-get update
[[ $purpose != build || -x /usr/bin/python3 ]] ||
    require_python "$(LC_ALL=C apt-cache policy python3 | sed -n 's/ *Candidate: //p')"
say "Installing ${#missing[@]} system packages"
quietly "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y --no-install-recommends "${missing[@]}"
