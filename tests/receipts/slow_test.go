package receipts_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
)

func TestACommitThatTheServerIsWorkingOnHasAllOfTheTime(t *testing.T) {
	t.Parallel()
	const limit = 10 * time.Second
	l := open(t, storetest.Postgres(t)+"&pool_max_conns=1")
	require.NoError(t, l.exec(t.Context(), `
		CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(5.5); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON entry INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()`))
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	require.NoError(t, l.add(ctx, "k"))
	require.Equal(t, 1, l.count("k"))
}
