# What the scripts that start a throwaway server share. Before it sources this file, a
# script sets $name and defines stop. It gets $dir, which is removed on exit, and ${as_owner[@]}.

# A server must not run as root, and root's own TMPDIR may be closed to others.
as_owner=(env)
parent=${TMPDIR:-/tmp}
if ((EUID == 0)); then
	as_owner=(setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
	parent=/tmp
fi
dir=$("${as_owner[@]}" mktemp -d "$parent/repokit-$name.XXXXXX")

remove() {
	trap '' INT TERM HUP
	stop || true
	rm -rf "$dir"
}
trap remove EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM

# on_free_port runs a command with $port set, until it succeeds. Binding is the only test of
# a free port that cannot race. These ports lie below the range that the kernel gives to clients.
on_free_port() {
	for _ in {1..10}; do
		port=$((20000 + RANDOM % 10000))
		"$@" && return
	done
	return 1
}

did_not_start() {
	echo "The server from $1 did not start:" >&2
	cat "$dir"/*.log >&2
	exit 1
}
