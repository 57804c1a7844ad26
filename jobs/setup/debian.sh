# shellcheck shell=bash
# Installing Debian packages, for the scripts that source this file.

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

can_install_packages() {
    command -v apt-get >/dev/null || return 1
    ((EUID == 0)) && return
    command -v sudo >/dev/null || return 1
    # A failed sudo is reported to the administrators, so only those who have it are asked for a password.
    [[ $(id -nG) =~ (^| )(sudo|admin|wheel)( |$) && -t 0 ]] && sudo -v && return
    sudo -nl apt-get >/dev/null 2>&1
}

# install_packages NAME...: installs those that are missing, and says which.
install_packages() {
    local name missing=()
    for name in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    echo "setup: installing Debian packages: ${missing[*]}"
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -y -o DPkg::Lock::Timeout=300)
    # An interrupted installation blocks the next one.
    [[ -z $(dpkg --audit 2>/dev/null) ]] || as_root env DEBIAN_FRONTEND=noninteractive dpkg --configure -a || true
    # One unreachable source fails the update, but the others may serve.
    as_root "${apt[@]}" update || true
    as_root "${apt[@]}" install --no-install-recommends "${missing[@]}" >/dev/null
}
