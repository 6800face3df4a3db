//go:build unix && soak

package isolation

import (
	"fmt"
	"testing"

	"github.com/repokit/repokit/internal/programs"
)

func TestProgramsThatKnowNothingOfLocksAreSafeBehindPgBouncer(t *testing.T) {
	server := startServer(t)
	for _, connections := range []int{2 * programs.Callers, 3, 1} {
		t.Run(fmt.Sprint(connections, " server connections"), func(t *testing.T) {
			// A pooler for each route, so that its callers alone fill it.
			url := func() string { return server.PgBouncer("transaction", connections).URL() }
			for name, r := range map[string]route{
				"by URL":    {URL: url()},
				"on lib-pq": {URL: url(), Driver: "postgres"},
				// pgx's named statements do not work behind PgBouncer.
				"on pgx": {URL: url() + "&default_query_exec_mode=exec", Driver: "pgx"},
			} {
				t.Run(name, func(t *testing.T) { runRaces(t, r) })
			}
		})
	}
}
