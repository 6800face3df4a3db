package pgurl

import (
	"cmp"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/connstring"
)

var hostWithPort = regexp.MustCompile(`^([\w.-]+|\[.*\]):\d+$`)

// splitURL returns the parts that follow a URL's scheme, under libpq's names. It is not left
// to package url, which refuses a list of hosts and repeats the URL in its errors.
func splitURL(text string) ([]connstring.Option, error) {
	front, query, _ := strings.Cut(text, "?")
	authority, path, _ := strings.Cut(front, "/")
	at := strings.LastIndex(authority, "@")
	user, password, _ := strings.Cut(authority[:max(at, 0)], ":")
	if strings.Contains(text, "#") || strings.Contains(path, "@") {
		return nil, connstring.Malformed("has a # or an @ out of place")
	}
	options, err := connstring.Query(query)
	if err != nil {
		return nil, err
	}
	for _, o := range options {
		mayHoldAt := slices.Contains([]string{"user", "password", "host"}, o.Name) || at >= 0 && path != ""
		if o.Value == "" || strings.Contains(o.Value, "@") && !mayHoldAt {
			return nil, connstring.Malformed("has an option without a value, or with an @ out of place")
		}
	}
	if options, err = joinHosts(options); err != nil {
		return nil, err
	}
	hosts, ports, err := splitHosts(authority[at+1:])
	if err != nil {
		return nil, err
	}
	for _, part := range [][2]string{{"user", user}, {"password", password}, {"dbname", path}, {"host", hosts}, {"port", ports}} {
		value, err := url.PathUnescape(part[1])
		switch name := part[0]; {
		case err != nil:
			return nil, connstring.Malformed("has a bad % escape")
		case name == "user" && strings.Contains(value, ":"), name == "dbname" && strings.ContainsAny(path, "&="):
			return nil, connstring.Malformed("has a user or a database that runs into another part")
		case value != "" && valueOf(options, name) == "": // an option overrides the part
			options = append(options, connstring.Option{Name: name, Value: value})
		}
	}
	// In user:a?b=c@host, all that precedes the last @ may be the password.
	if strings.Contains(authority, ":") && strings.Contains(query, "@") {
		connstring.Suspect(options)
	}
	return options, nil
}

// joinHosts makes lists of SQLAlchemy's host=a:1&host=b:2.
func joinHosts(options []connstring.Option) ([]connstring.Option, error) {
	var others []connstring.Option
	var addresses []string
	suspect := false
	for _, o := range options {
		if o.Name == "host" && hostWithPort.MatchString(o.Value) {
			addresses, suspect = append(addresses, o.Value), suspect || o.Suspect
		} else {
			others = append(others, o)
		}
	}
	if addresses == nil {
		return options, nil
	}
	hosts, ports, err := splitHosts(strings.Join(addresses, ","))
	return append(others, connstring.Option{Name: "host", Value: hosts, Suspect: suspect}, connstring.Option{Name: "port", Value: ports, Suspect: suspect}), err
}

// splitHosts turns a:1,b:2 into a,b and 1,2.
func splitHosts(list string) (hosts, ports string, err error) {
	var allHosts, allPorts []string
	anyPort := false
	for address := range strings.SplitSeq(list, ",") {
		host, port := strings.Trim(address, "[]"), ""
		if strings.Contains(address, ":") && !strings.HasSuffix(address, "]") {
			host, port, err = net.SplitHostPort(address)
			if _, bad := strconv.ParseUint(cmp.Or(port, "0"), 10, 16); err != nil || bad != nil {
				return "", "", connstring.Malformed("has a bad host or port")
			}
		}
		anyPort = anyPort || port != ""
		allHosts, allPorts = append(allHosts, host), append(allPorts, cmp.Or(port, defaultPort))
	}
	if !anyPort {
		allPorts = nil
	}
	return strings.Join(allHosts, ","), strings.Join(allPorts, ","), nil
}
