package conformance

import (
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/programs"
)

// programRules races programs that know nothing of locks, over two stores.
func programRules() (rules []rule) {
	for _, race := range programs.Races {
		rules = append(rules, rule{text: race.Rule, with: features{questionLocks}, check: func(t *trial) {
			var clients [2]*programs.Client
			for i, store := range []*repokit.Store{t.store, t.secondStore()} {
				var err error
				clients[i], err = programs.Open(t.ctx, store, t.suffix)
				require.NoError(t, err)
			}
			var callers [programs.Callers]programs.Caller
			for i := range callers {
				callers[i] = clients[i%2]
			}
			race.Run(t.ctx, t, clients[0], callers)
		}})
	}
	return rules
}
