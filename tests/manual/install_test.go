//go:build install

package manual_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// outside is a place away from the checkout. Its module cache is its own, so
// that the made-up versions of this module reach no real one, and is filled from
// the real one, so that nothing is fetched.
type outside struct {
	dir string
	env []string
}

func newOutside(t *testing.T) outside {
	t.Helper()
	run(t, root, nil, "go", "mod", "download")
	dir, cache := t.TempDir(), strings.TrimSpace(run(t, root, nil, "go", "env", "GOMODCACHE"))
	o := outside{dir, []string{
		"GOMODCACHE=" + filepath.Join(dir, "cache"), "GOFLAGS=-modcacherw -trimpath -buildvcs=false", "GOSUMDB=off",
		"GOPROXY=file://" + filepath.Join(dir, "proxy") + ",file://" + filepath.Join(cache, "cache", "download"),
	}}
	run(t, root, nil, "git", "clone", "--quiet", ".", filepath.Join(dir, "repokit"))
	return o
}

// app makes a module with one program, beside the clone.
func (o outside) app(t *testing.T, name, program string) string {
	t.Helper()
	dir := filepath.Dir(write(t, o.dir, name+"/main.go", program))
	run(t, dir, o.env, "go", "mod", "init", name)
	return dir
}

func TestTheCommittedModuleInstalls(t *testing.T) {
	o := newOutside(t)
	clone := filepath.Join(o.dir, "repokit")
	quickStart, output := blocks(t, "README.md", "go")[0], blocks(t, "README.md", "text")[0]
	readmeCommands := []string{"sh", "-ec", blocks(t, "README.md", "sh")[1]}

	t.Run("as the README says", func(t *testing.T) {
		app := o.app(t, "beside", quickStart)
		run(t, app, o.env, readmeCommands...)
		assert.Equal(t, output, run(t, app, o.env, "go", "run", "."))

		withoutCgo := exec.CommandContext(t.Context(), "go", "run", ".")
		withoutCgo.Dir, withoutCgo.Env = app, append(append(os.Environ(), o.env...), "CGO_ENABLED=0")
		said, err := withoutCgo.CombinedOutput()
		require.Error(t, err)
		assert.Regexp(t, "repokit: open: .*CGO_ENABLED=1", string(said))
	})

	t.Run("from a git URL", func(t *testing.T) {
		env := append([]string{
			"GOPRIVATE=" + module, "GIT_ALLOW_PROTOCOL=https:file", "GIT_CONFIG_COUNT=1",
			"GIT_CONFIG_KEY_0=url.file://" + clone + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
		}, o.env...)
		run(t, clone, nil, "git", "tag", "--force", "v0.0.1")
		app := o.app(t, "git", quickStart)
		run(t, app, env, "go", "mod", "edit", "-require", module+"@v0.0.1")
		assert.Equal(t, output, run(t, app, env, "go", "run", "-mod=mod", "."))
	})

	t.Run("from a module zip", func(t *testing.T) {
		versions := filepath.Dir(write(t, o.dir, "proxy/"+module+"/@v/v0.0.2.mod", run(t, clone, nil, "git", "show", "HEAD:go.mod")))
		write(t, versions, "v0.0.2.info", `{"Version":"v0.0.2"}`)
		run(t, clone, nil, "git", "archive", "--prefix", module+"@v0.0.2/", "--output", filepath.Join(versions, "v0.0.2.zip"),
			"HEAD", ".", ":!bench", ":!examples/bbolt", ":!examples/service")
		app := o.app(t, "zip", quickStart)
		run(t, app, o.env, "go", "mod", "edit", "-require", module+"@v0.0.2")
		assert.Equal(t, output, run(t, app, o.env, "go", "run", "-mod=mod", "."))
	})

	for _, adapter := range []string{"json", "postgres", "mysql"} {
		t.Run(adapter+" alone builds without cgo", func(t *testing.T) {
			app := o.app(t, adapter, strings.Replace(quickStart, "adapters/sqlite", "adapters/"+adapter, 1))
			run(t, app, o.env, readmeCommands...)
			for _, system := range []string{"linux", "darwin", "windows"} {
				run(t, app, append([]string{"CGO_ENABLED=0", "GOOS=" + system}, o.env...), "go", "build", "-o", os.DevNull, ".")
			}
		})
	}
}
