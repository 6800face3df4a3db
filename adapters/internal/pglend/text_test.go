package pglend

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/contracts"
)

func TestAStatementIsKnownByItsFirstWords(t *testing.T) {
	for sql, want := range map[string]sqllend.Traits{
		"(SELECT 1)":                        sqllend.Data | sqllend.Select,
		"WITH a AS (SELECT 1) TABLE a":      sqllend.Data,
		"START TRANSACTION":                 sqllend.Begins,
		"END AND CHAIN":                     sqllend.Commits | sqllend.Begins,
		"ROLLBACK TRANSACTION AND NO CHAIN": sqllend.RollsBack,
		"ROLLBACK WORK TO a":                sqllend.Savepoint,
		"PREPARE TRANSACTION 'a'":           sqllend.Commits,
		"COMMIT PREPARED 'a'":               sqllend.Retires,
		"SET a.b = 1":                       0,
		"DO 'BEGIN NULL; END'":              0,
		"DO 'BEGIN DROP TABLE a; END'":      sqllend.Retires,
		"CREATE OR REPLACE RULE a":          sqllend.Retires | sqllend.AddsTrigger,
		"COPY a FROM 'stdin'":               sqllend.Retires,
	} {
		text, err := parse(pgdialect.Syntax, sql)
		require.NoError(t, err, sql)
		require.Len(t, text.Statements, 1, sql)
		assert.Equal(t, want, text.Statements[0].Traits, sql)
	}
}

func TestCopyWithTheClientIsRefused(t *testing.T) {
	for _, sql := range []string{"COPY a (b, c) FROM STDIN", "SELECT 1; copy (SELECT 1) to stdout"} {
		_, err := parse(pgdialect.Syntax, sql)
		assert.ErrorIs(t, err, contracts.ErrNotSupported, sql)
	}
}

func TestAPinnedSessionIsInATransactionAfterEveryStatement(t *testing.T) {
	for sql, want := range map[string]string{
		"COMMIT":             checkDeferred + "COMMIT AND CHAIN;\n",
		"ROLLBACK AND CHAIN": "ROLLBACK AND CHAIN;\n",
		"ROLLBACK;SELECT 1":  "ROLLBACK; BEGIN;\nSELECT 1; " + checkDeferred + "COMMIT AND CHAIN;\n",
	} {
		assert.Equal(t, want, keepingPinned(split(pgdialect.Syntax, sql), true), sql)
	}
}
