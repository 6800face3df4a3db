package chinook_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// wholeTrack has every column of a track, and a token.
type wholeTrack struct {
	Track
	MediaTypeID    int64
	GenreID, Bytes *int64
	Version        int64 `concurrency:"token"`
}

func (wholeTrack) TableName() string { return "Track" }

func TestTracksGoFromSQLiteToJSONToTheServersAndBack(t *testing.T) {
	from := repo[wholeTrack, int64](t, openCopy(t), repokit.SchemaExtend)
	for _, below := range []int{10, 1500} { // so that the tokens differ
		_, err := from.MutateWhere(t.Context(), query.Lt("TrackId", below), contracts.BatchOptions{}, func(track *wholeTrack) error {
			track.Milliseconds++
			return nil
		})
		require.NoError(t, err)
	}
	want := find(t, from, query.Query{})
	require.Equal(t, []int64{3, 2, 1}, []int64{want[0].Version, want[1000].Version, want[3000].Version})

	for _, url := range []string{storetest.JSON(t), storetest.Postgres(t), storetest.MySQL(t), storetest.SQLite(t)} {
		to := repo[wholeTrack, int64](t, open(t, url), repokit.SchemaCreate)
		n, err := repokit.Copy(t.Context(), to, from)
		require.NoError(t, err)
		require.Equal(t, 3503, n)
		require.Equal(t, want, find(t, to, query.Query{}))
		from = to
	}
}
