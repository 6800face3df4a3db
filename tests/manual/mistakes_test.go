package manual_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestTheErrorOfACommonMistakeSaysWhatToDo(t *testing.T) {
	type User struct {
		ID   int64
		Plan string
		Tags []string
	}
	type Misspelt struct {
		ID     int64
		Labels []string
	}
	ctx, url := t.Context(), storetest.Postgres(t)
	storetest.Exec(t, url, `CREATE TYPE plan AS ENUM ('free', 'pro'); CREATE TABLE users (id serial PRIMARY KEY, plan plan, tags text[])`)
	store, err := repokit.Open(ctx, url)
	require.NoError(t, err)
	defer func() { assert.NoError(t, store.Close()) }()
	users, err := repokit.For[User, int64](ctx, store, repokit.WithCollection("users"))
	require.NoError(t, err)

	failure := func(_ any, err error) error { return err }
	says := func(err, kind error, text string) {
		t.Helper()
		assert.ErrorIs(t, err, kind)
		assert.ErrorContains(t, err, text)
	}
	says(failure(repokit.Open(ctx, "")), contracts.ErrInvalid, "the URL is empty")
	says(failure(repokit.For[User, int64](ctx, store, repokit.WithSchema(repokit.SchemaVerify))), contracts.ErrSchema, "WithCollection")
	says(failure(repokit.For[Misspelt, int64](ctx, store, repokit.WithCollection("users"))), contracts.ErrSchema, "that have none: plan, tags")
	says(users.Add(ctx, &User{}), contracts.ErrInvalid, `"" is none of the enum's labels (free, pro)`)
	says(failure(users.Count(ctx, query.Eq("tags", "go"))), contracts.ErrInvalid, "or an array, which only IsNull and Has")
	says(failure(users.Count(ctx, query.SQL("users.id > 0"))), contracts.ErrInvalid, "calls the table t")
	says(failure(users.Count(ctx, query.SQL("to_jsonb(tags) ? 'go'"))), contracts.ErrInvalid, "write ?? for an operator")
	says(failure(users.Count(ctx, query.SQL("plan::text LIKE '%?%'", "r"))), contracts.ErrInvalid, "a ? inside quotes")
	says(failure(repokit.Select[User](ctx, store, "SELECT count(*) FROM users")), contracts.ErrInvalid, "name the column with AS")
	says(failure(repokit.Select[map[string]any](ctx, store, "SELECT * FROM users")), contracts.ErrInvalid, "make the row type a struct")
}
