package manual_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/internal/storetest"
)

// The docs' snippets are parts of a function. Each runs in testdata/snippets.go.txt, on a store of its own.
func TestTheDocsSnippetsRun(t *testing.T) {
	program := read(t, "tests/manual/testdata/snippets.go.txt")
	want := ""
	for _, page := range []string{"defaults", "types", "tokens", "batches", "duplicates", "transactions", "exactly-once", "isolation", "raw-sql", "existing-service", "queries", "adapters"} {
		for i, snippet := range blocks(t, "docs/"+page+".md", "go") {
			name := fmt.Sprintf("%s %d", page, i+1)
			uses := ""
			for line := range strings.Lines(snippet) {
				// What a snippet declares for the reader to go on with, the compiler wants to see used.
				if names, _, declares := strings.Cut(line, " := "); declares && !strings.ContainsAny(line[:1], "\t") && !strings.HasPrefix(line, "for ") && !strings.HasPrefix(line, "if ") {
					uses += "use(" + names + ")\n"
				}
			}
			program += fmt.Sprintf("func init() { try(%q, func() error {\n%s%sreturn err\n}) }\n", name, snippet, uses)
			want += name + ": <nil>\n"
		}
	}
	file := write(t, t.TempDir(), "main.go", program)
	assert.Equal(t, want, run(t, root, []string{"STORE_URL=" + storetest.SQLite(t)}, "go", "run", file))
}
