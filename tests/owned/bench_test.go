package owned_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/storetest"
)

// BenchmarkAddWithDefaults adds batches of 1,000 rows that leave the same columns to their defaults, or different ones.
func BenchmarkAddWithDefaults(b *testing.B) {
	for name, vary := range map[string]bool{"alike": false, "varied": true} {
		b.Run(name, func(b *testing.B) {
			url := storetest.Postgres(b)
			storetest.Exec(b, url, postgresTickets)
			store, err := repokit.Open(b.Context(), url)
			require.NoError(b, err)
			defer func() { require.NoError(b, store.Close()) }()
			tickets, err := repokit.For[ticket, string](b.Context(), store)
			require.NoError(b, err)
			for b.Loop() {
				batch := tickets.Batch()
				for i := range 1000 {
					t := &ticket{}
					if vary && i%2 == 0 {
						t.Status = "given"
					}
					batch.Add(t)
				}
				_, err := batch.Save(b.Context(), modes["atomic"])
				require.NoError(b, err)
			}
		})
	}
}
