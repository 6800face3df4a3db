package mysql_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// duplicateIn returns the DuplicateError in an error. If there is none, it has the error's text for its index.
func duplicateIn(err error) *contracts.DuplicateError {
	if duplicate, ok := errors.AsType[*contracts.DuplicateError](err); ok {
		return duplicate
	}
	return &contracts.DuplicateError{Index: errors.Join(errors.New("no duplicate"), err).Error()}
}

type patron struct {
	ID          int64
	Email, Nick string
}

const patronTable = "CREATE TABLE patron (id bigint PRIMARY KEY, email varchar(300) NOT NULL, nick varchar(50) NOT NULL"

func TestAnIndexIsNamedWhateverTheValueAndTheNamesHold(t *testing.T) {
	const sly = "x' for key 'PRIMARY"
	mysqlURL, store := declared(t, patronTable+", UNIQUE `a.b'c` (email))")
	patrons := sqltest.For[patron, int64](t, store)
	for i, email := range []string{sly, sly + "'\n", strings.Repeat("é", 300)} {
		require.NoError(t, patrons.Add(t.Context(), &patron{int64(i + 1), email, email[:2] + strings.Repeat("!", i)}))
		err := patrons.Add(t.Context(), &patron{9, email, ""})
		assert.Equal(t, &contracts.DuplicateError{Collection: "patron", Index: "a.b'c", Columns: []string{"email"}}, duplicateIn(err))
		assert.ErrorAs(t, err, new(*mysql.MySQLError))
	}
	storetest.ExecMySQL(t, mysqlURL, "CREATE UNIQUE INDEX late ON patron (nick)")
	assert.Equal(t, &contracts.DuplicateError{Collection: "patron", Index: "late", Columns: []string{"nick"}}, duplicateIn(patrons.Add(t.Context(), &patron{9, "new", "X'"})))
}

func TestADuplicateThatATriggerMeetsIsNotBlamedOnTheStruct(t *testing.T) {
	for _, index := range []string{"PRIMARY KEY", "UNIQUE"} { // both have names that the struct's table has too
		_, store := declared(t, patronTable+", UNIQUE (email)); CREATE TABLE seen (email varchar(50) "+index+`); INSERT INTO seen VALUES ('eve');
			CREATE TRIGGER noted AFTER INSERT ON patron FOR EACH ROW INSERT INTO seen VALUES (NEW.email)`)
		patrons := sqltest.For[patron, int64](t, store)
		require.NoError(t, patrons.Add(t.Context(), &patron{1, "ann", ""}))
		for _, err := range []error{
			patrons.Add(t.Context(), &patron{2, "eve", ""}), patrons.Upsert(t.Context(), &patron{2, "eve", ""}),
			patrons.UpsertBy(t.Context(), []string{"email"}, &patron{2, "eve", ""}),
			store.Transact(t.Context(), func(ctx context.Context) error { return patrons.Add(ctx, &patron{2, "eve", ""}) }),
		} {
			require.ErrorIs(t, err, contracts.ErrDuplicate)
			assert.Empty(t, duplicateIn(err).Columns, index)
		}
		assert.Equal(t, "key", duplicateIn(patrons.Add(t.Context(), &patron{1, "bob", ""})).Index)
		assert.Equal(t, []string{"email"}, duplicateIn(patrons.Add(t.Context(), &patron{3, "ann", ""})).Columns)
	}
}

func TestAConstraintIsNamed(t *testing.T) {
	_, store := declared(t, "CREATE TABLE nick (name varchar(50) PRIMARY KEY); INSERT INTO nick VALUES ('ann'), ('eve'), ('mal'); "+patronTable+
		", CONSTRAINT `has ``@` CHECK (email LIKE '%@%'), CONSTRAINT `known nick` FOREIGN KEY (nick) REFERENCES nick (name));"+`
		CREATE TRIGGER no_eve BEFORE INSERT ON patron FOR EACH ROW IF NEW.nick = 'eve' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'it is eve'; END IF;
		CREATE TRIGGER no_mal BEFORE INSERT ON patron FOR EACH ROW IF NEW.nick = 'mal' THEN SIGNAL SQLSTATE '23000' SET MESSAGE_TEXT = 'it is mal'; END IF;
		CREATE TRIGGER stays BEFORE DELETE ON patron FOR EACH ROW SIGNAL SQLSTATE '45000';
		CREATE TABLE strict (id bigint PRIMARY KEY, needed int NOT NULL)`)
	type nick struct {
		Name string `repo:"key"`
	}
	type strict struct{ ID int64 }
	patrons, ctx := sqltest.For[patron, int64](t, store), t.Context()
	require.NoError(t, patrons.Add(ctx, &patron{1, "ann@x", "ann"}))
	for _, refused := range []struct {
		err                    error
		collection, constraint string
	}{
		{patrons.Add(ctx, &patron{2, "bob", "ann"}), "patron", "has `@"},
		{patrons.Update(ctx, &patron{1, "ann@x", "bob"}), "patron", "known nick"},
		{sqltest.For[nick, string](t, store).DeleteByKey(ctx, "ann"), "nick", "known nick"},
		{patrons.Add(ctx, &patron{2, "eve@x", "eve"}), "patron", "no_eve"},
		{patrons.Add(ctx, &patron{2, "mal@x", "mal"}), "patron", "no_mal"},
		{patrons.DeleteByKey(ctx, 1), "patron", "stays"},
		{sqltest.For[strict, int64](t, store).Add(ctx, &strict{1}), "strict", "needed"},
	} {
		got, _ := errors.AsType[*contracts.ConstraintError](refused.err)
		assert.Equal(t, &contracts.ConstraintError{Collection: refused.collection, Constraint: refused.constraint}, got, "%v", refused.err)
	}
}

func TestUpsertByAPrefixFindsWhatWouldCollideWithoutAScan(t *testing.T) {
	for _, email := range []string{"varchar(300)", "varchar(300) CHARACTER SET latin1", "text COLLATE utf8mb4_bin", "blob"} {
		_, store := declared(t, "CREATE TABLE patron (id bigint AUTO_INCREMENT PRIMARY KEY, email "+email+" NOT NULL, nick text, UNIQUE (email(5)));"+
			`INSERT INTO patron (email, nick) WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 900) SELECT i, '' FROM n; ANALYZE TABLE patron`)
		patrons := sqltest.For[patron, int64](t, store)
		sent := []*patron{{Email: "é%!_a-one"}, {Email: "é%!"}, {Email: "é%!_a-two"}, {Email: "éx!_a-one"}, {Email: "é%!"}}
		read := rowsReadBy(t, store, contracts.TxOptions{}, func(ctx context.Context) error {
			_, err := patrons.Batch().UpsertBy([]string{"email"}, sent...).Save(ctx, sqltest.Atomic)
			return err
		})
		assert.Less(t, read, 200, email)
		assert.Equal(t, []int64{sent[0].ID, sent[1].ID}, []int64{sent[2].ID, sent[4].ID}, email)
		assert.Len(t, allRows(t, patrons), 903, email)
	}
}
