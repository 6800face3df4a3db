// Package serverurl reads what the URLs of all database servers have in common: their parts, and the options of a pool.
// It keeps to the invariants of package connstring.
package serverurl

import (
	"cmp"
	"errors"
	"io/fs"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/internal/plaintext"
)

var hostWithPort = regexp.MustCompile(`^([\w.-]+|\[.*\]):\d+$`)

// Split returns what follows a URL's scheme as options. Its parts are user, password, dbname, and the lists host and port.
// It is not left to package url, which refuses a list of hosts and repeats the URL in its errors.
func Split(text, defaultPort string) ([]connstring.Option, error) {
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
	if options, err = joinHosts(options, defaultPort); err != nil {
		return nil, err
	}
	hosts, ports, err := SplitHosts(authority[at+1:], defaultPort)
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
		case value != "" && ValueOf(options, name) == "": // an option overrides the part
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
func joinHosts(options []connstring.Option, defaultPort string) ([]connstring.Option, error) {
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
	hosts, ports, err := SplitHosts(strings.Join(addresses, ","), defaultPort)
	return append(others, connstring.Option{Name: "host", Value: hosts, Suspect: suspect}, connstring.Option{Name: "port", Value: ports, Suspect: suspect}), err
}

// SplitHosts turns a:1,b:2 into a,b and 1,2.
func SplitHosts(list, defaultPort string) (hosts, ports string, err error) {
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

// ValueOf returns the value of an option, or "".
func ValueOf(options []connstring.Option, name string) string {
	if i := slices.IndexFunc(options, func(o connstring.Option) bool { return o.Name == name }); i >= 0 {
		return options[i].Value
	}
	return ""
}

// CheckParts refuses values that show that one part of a string has run into another.
func CheckParts(options []connstring.Option) error {
	for _, o := range options {
		switch {
		case !plaintext.Valid(o.Value):
			return connstring.Malformed("holds a NUL or invalid UTF-8")
		case !o.IsPassword() && connstring.HoldsPassword(o.Value):
			return connstring.Malformed("has a password inside another part")
		}
	}
	return nil
}

// WithoutPath leaves out a file's path, which is an option's value.
func WithoutPath(err error) string {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return err.Error()
}
