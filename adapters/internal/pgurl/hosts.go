package pgurl

import (
	"cmp"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/connstring"
)

const defaultPort = "5432"

// Host is one of the servers that a string names.
type Host struct {
	// Name is a host's name or address, or the directory of a Unix socket.
	Name string
	// Address, if it is valid, is where to connect without looking up the name.
	Address netip.Addr
	Port    uint16
}

// OnSocket reports whether the host is reached through a Unix socket, which has no TLS.
func (h Host) OnSocket() bool { return !h.Address.IsValid() && isSocket(h.Name) }

func isSocket(name string) bool { return filepath.IsAbs(name) || strings.HasPrefix(name, "@") }

// addresses holds the lists of the options host, hostaddr and port.
type addresses struct{ names, numbers, ports string }

// hosts lines the lists up. A single port serves all hosts.
func (a addresses) hosts() ([]Host, error) {
	names, numbers, ports := strings.Split(a.names, ","), strings.Split(a.numbers, ","), strings.Split(a.ports, ",")
	hosts := make([]Host, max(len(names), len(numbers)))
	switch {
	case a.names != "" && a.numbers != "" && len(names) != len(numbers):
		return nil, invalid("hostaddr", "needs one address for each host")
	case len(hosts) > 1 && len(ports) > 1 && len(ports) != len(hosts):
		return nil, invalid("port", "needs one number, or one for each host")
	}
	for i := range hosts {
		item := func(list []string) string { return strings.TrimSpace(list[min(i, len(list)-1)]) }
		port, err := strconv.ParseUint(cmp.Or(item(ports), defaultPort), 10, 16)
		if err != nil {
			return nil, invalid("port", "must be a number up to 65535")
		}
		h := Host{Name: cmp.Or(item(names), "localhost"), Port: uint16(port)}
		if h.Address, err = netip.ParseAddr(item(numbers)); err != nil && item(numbers) != "" {
			return nil, invalid("hostaddr", "must be an IP address")
		}
		// A failure to connect would repeat the name.
		if _, err := netip.ParseAddr(h.Name); err != nil && !isSocket(h.Name) && strings.ContainsAny(h.Name, ":@&=;") {
			return nil, connstring.Malformed("has a host that runs into another part")
		}
		hosts[i] = h
	}
	return hosts, nil
}
