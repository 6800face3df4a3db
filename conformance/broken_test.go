package conformance_test

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/conformance"
)

// flawVariable names the flaw that a child process runs the suite on.
const flawVariable = "REPOKIT_CONFORMANCE_FLAW"

// The suite fails the test that runs it, so each flaw gets a process of its
// own. It runs only the rule that must fail: one is enough to fail the suite.
func TestEachBrokenAdapterFailsTheRuleThatItBreaks(t *testing.T) {
	if name := os.Getenv(flawVariable); name != "" {
		conformance.Run(t, flaws[slices.IndexFunc(flaws, func(f flaw) bool { return f.name == name })].harness())
		return
	}
	self, err := os.Executable()
	require.NoError(t, err)
	test := t.Name()
	for _, f := range flaws {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			child := exec.CommandContext(t.Context(), self, "-test.run=^"+test+"$/^"+regexp.QuoteMeta(f.rule)+"$")
			child.Env = append(os.Environ(), flawVariable+"="+f.name, "GORACE=atexit_sleep_ms=0")
			output, err := child.CombinedOutput()

			var exit *exec.ExitError
			require.ErrorAs(t, err, &exit, "the suite passed:\n%s", output)
			require.Equal(t, 1, exit.ExitCode(), "the suite must fail, not crash:\n%s", output)
			_, text, _ := strings.Cut(f.rule, "/")
			require.Contains(t, string(output), "broken rule: "+text+"\n")
		})
	}
}
