// Package manual_test checks that the README and the docs tell the truth.
package manual_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/internal/storetest"
)

const (
	root   = "../.."
	module = "github.com/repokit/repokit"
)

func read(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, page))
	require.NoError(t, err)
	return string(text)
}

// blocks returns a page's fenced blocks in one language.
func blocks(t *testing.T, page, language string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(read(t, page), -1) {
		found = append(found, match[1])
	}
	return found
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	file := filepath.Join(dir, name)
	require.NoError(t, os.MkdirAll(filepath.Dir(file), 0o700))
	require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// run returns a command's standard output, and fails the test if the command fails.
func run(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "%v\n%s", command, stderr.String())
	return string(out)
}

func TestTheQuickStartPrintsWhatTheReadmeSays(t *testing.T) {
	program := write(t, t.TempDir(), "main.go", blocks(t, "README.md", "go")[0])
	assert.Equal(t, blocks(t, "README.md", "text")[0], run(t, root, nil, "go", "run", program))
}

func TestTheCapabilityTableIsWhatTheAdaptersReport(t *testing.T) {
	_, table, _ := strings.Cut(read(t, "README.md"), "| Capability |")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := strings.Split("| Capability |"+table, "\n")
	cells := func(row string) []string { return strings.Fields(strings.NewReplacer("|", " ", "`", "").Replace(row)) }

	storetest.Each(t, func(t *testing.T, url string) {
		store, err := repokit.Open(t.Context(), url)
		require.NoError(t, err)
		defer func() { require.NoError(t, store.Close()) }()
		report := store.Capabilities()

		documented, reported := map[string]string{}, map[string]string{"KeepsRowLocks": "no"}
		for column, adapter := range cells(rows[0]) {
			for _, row := range rows[2:] {
				if adapter == report.Adapter {
					documented[cells(row)[0]] = cells(row)[column]
				}
			}
		}
		for line := range strings.Lines(report.String()) {
			reported[cells(line)[0]] = cells(line)[1]
		}
		for _, ofTheDeployment := range []string{"Adapter", "Version", "ReadOnly"} {
			delete(reported, ofTheDeployment)
		}
		if !report.Durable && (report.Adapter == "postgres" || report.Adapter == "mysql") {
			documented["Durable"] = "no" // the tests may be given a server that does not sync
		}
		assert.Equal(t, documented, reported)
	})
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	require.NoError(t, err)
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		prose := regexp.MustCompile("(?s)```.*?```|`[^`]*`").ReplaceAllString(string(text), "")
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`).FindAllStringSubmatch(prose, -1) {
			_, err := os.Stat(filepath.Join(filepath.Dir(page), link[1]))
			assert.NoError(t, err, page)
		}
	}
}
