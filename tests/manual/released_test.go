//go:build install

package manual_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// released unpacks the examples of the last release, or of the commit in REPOKIT_BASE.
func released(t *testing.T) (dir string) {
	t.Helper()
	commit := strings.TrimSpace(run(t, root, nil, "scripts/released", os.Getenv("REPOKIT_BASE")))
	dir, archive := t.TempDir(), filepath.Join(t.TempDir(), "examples.tar")
	run(t, root, nil, "git", "archive", "--output", archive, commit, "examples", "example_test.go", "internal/storetest")
	run(t, dir, nil, "tar", "-xf", archive)
	return dir
}

// testAgainstWorkTree runs the tests of a module with this work tree as its repokit, and returns their log.
func testAgainstWorkTree(t *testing.T, dir string) string {
	t.Helper()
	workTree, err := filepath.Abs(root)
	require.NoError(t, err)
	write(t, dir, "go.sum", read(t, "go.sum")+read(t, "examples/bbolt/go.sum"))
	run(t, dir, nil, "go", "mod", "edit", "-require", module+"@v0.0.0", "-replace", module+"="+workTree)
	// Vet would look in this module for the names that the Example functions document.
	log := run(t, dir, nil, "sh", "-c", "go test -mod=mod -vet=off -count=1 -v ./... >log || { grep -Ev '^ *(=== |--- PASS)' log >&2; exit 1; }; cat log")
	assert.NotContains(t, log, "NOT tested")
	return log
}

func TestTheReleasedAdapterPassesTheSuiteUnchanged(t *testing.T) {
	assert.Contains(t, testAgainstWorkTree(t, filepath.Join(released(t), "examples", "bbolt")), "--- PASS: TestConformance ")
}

func TestTheReleasedExamplesRunUnchanged(t *testing.T) {
	const examples = module + "/released"
	dir := released(t)
	run(t, dir, nil, "go", "mod", "init", examples)
	// Their tests keep the release's list of stores, since they import no later adapter.
	tests, err := filepath.Glob(filepath.Join(dir, "examples", "*", "*_test.go"))
	require.NoError(t, err)
	for _, test := range tests {
		text, err := os.ReadFile(test)
		require.NoError(t, err)
		write(t, "", test, strings.ReplaceAll(string(text), module+"/internal/storetest", examples+"/internal/storetest"))
	}
	log := testAgainstWorkTree(t, dir)
	assert.Contains(t, log, "--- PASS: Example")

	programs, err := filepath.Glob(filepath.Join(dir, "examples", "*", "main.go"))
	require.NoError(t, err)
	require.NotEmpty(t, programs)
	for _, program := range programs {
		assert.Contains(t, log, "ok  \t"+examples+"/examples/"+filepath.Base(filepath.Dir(program))+"\t")
	}
	assert.Contains(t, run(t, dir, nil, "go", "run", "./examples/bank"), "the stored total is still")
}
