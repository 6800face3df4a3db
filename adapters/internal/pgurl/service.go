package pgurl

import (
	"cmp"
	"maps"
	"os"
	"os/user"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/jackc/pgservicefile"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/serverurl"
)

// readService returns the options of the service that a string or the environment names, if any.
func readService(given []connstring.Option) (options []connstring.Option, err error) {
	name := cmp.Or(serverurl.ValueOf(given, "service"), os.Getenv("PGSERVICE"))
	if name == "" {
		return nil, nil
	}
	file, err := pgservicefile.ReadServicefile(cmp.Or(serverurl.ValueOf(given, "servicefile"), os.Getenv("PGSERVICEFILE"), userFile("", ".pg_service.conf")))
	if err != nil {
		return nil, invalid("service", "needs a service file that can be read: "+serverurl.WithoutPath(err))
	}
	service, err := file.GetService(name)
	if err != nil {
		return nil, invalid("service", "names no section of the service file")
	}
	for _, name := range slices.Sorted(maps.Keys(service.Settings)) {
		if !connstring.IsName(name) {
			return nil, invalid("service", "names a section with a line that is no option")
		}
		options = append(options, connstring.Option{Name: name, Value: service.Settings[name], Label: "the service file's " + name})
	}
	return options, nil
}

// userFile returns the path of one of libpq's files in a folder of the user's home. Windows has one folder for all.
func userFile(folder, name string) string {
	if runtime.GOOS == "windows" {
		return filepath.Join(os.Getenv("APPDATA"), "postgresql", name)
	}
	home, err := os.UserHomeDir()
	if current, unknown := user.Current(); err != nil && unknown == nil {
		home = current.HomeDir
	}
	return filepath.Join(cmp.Or(home, os.DevNull), folder, name)
}
