# shellcheck shell=bash disable=SC2034
# What the scripts that build dway share. Source it.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
module=github.com/dwaylb/dway
# As in Caddy's own releases, these leave out databases that its ACME server does not use.
caddy_tags=nobadger,nomysql,nopgx

die() {
	echo "${0##*/}: $*" >&2
	exit 1
}

# usage prints the comment at the top of the running script.
usage() {
	sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" >&2
	exit 2
}

absolute() {
	if [[ $1 == /* ]]; then echo "$1"; else echo "$PWD/$1"; fi
}

# checkout_version prints the latest tag and how far the checkout is past it, or else its commit.
checkout_version() {
	git -C "$checkout" describe --tags --always --dirty 2>/dev/null || echo devel
}

# check_version keeps to what is safe in a file name and in the linker's flags.
check_version() {
	[[ $1 =~ ^[0-9A-Za-z][0-9A-Za-z.+_-]*$ ]] || die "the version is '$1': want letters, digits and .+_- only, as in v1.2.3"
}

# with_kubernetes reports whether Caddy is to have `dynamic endpointslices`.
with_kubernetes() {
	[[ ${WITH_KUBERNETES:-0} =~ ^[01]$ ]] || die "WITH_KUBERNETES is '$WITH_KUBERNETES': want 1 or 0"
	[[ ${WITH_KUBERNETES:-0} == 1 ]]
}

link_flags() {
	echo "-s -w -X $module/internal/version.release=$1"
}

# find_module_at has Go ask git for dway, and git go to a URL, for the rest of the
# script. No module proxy has dway yet.
find_module_at() {
	local private setting=${GIT_CONFIG_COUNT:-0}
	private=$(go env GOPRIVATE)
	export GOPRIVATE="${module%/*}${private:+,$private}" GIT_CONFIG_COUNT=$((setting + 1)) \
		"GIT_CONFIG_KEY_$setting=url.$1.insteadOf" "GIT_CONFIG_VALUE_$setting=https://$module"
}
