package mysession

import (
	"database/sql/driver"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestMarkersBecomePlaceholdersOutsideQuotesAndComments(t *testing.T) {
	for sql, want := range map[string]text{
		"SELECT ?1, ?2":                      {sql: "SELECT ?, ?"},
		"SELECT ?2, ?10+?2":                  {"SELECT ?, ?+?", []int{1, 9, 1}},
		"SELECT '?2', `?3` /* ?4 */, ?1 #?5": {sql: "SELECT '?2', `?3` /* ?4 */, ? #?5"},
		"SELECT ?, ?":                        {sql: "SELECT ?, ?"},
	} {
		assert.Equal(t, want, replaceMarkers(sql), sql)
	}
	_, err := replaceMarkers("SELECT ?2").arrange(make([]driver.NamedValue, 1), new([]driver.NamedValue))
	assert.ErrorIs(t, err, contracts.ErrInvalid)
}

func TestAServerThatIsTooOldIsRefusedByName(t *testing.T) {
	for version, name := range map[string]string{"5.7.44-log": "MySQL 5.7.44", "8.0.16": "MySQL 8.0.16", "10.5.27-MariaDB-ubu2004": "MariaDB 10.5.27"} {
		_, err := readVersion(version)
		assert.ErrorIs(t, err, contracts.ErrNotSupported)
		assert.ErrorContains(t, err, "the server is "+name)
	}
	for _, version := range []string{"8.0.17", "8.0.36-28.1", "10.6.0-MariaDB", "12.1.2-MariaDB-log"} {
		_, err := readVersion(version)
		assert.NoError(t, err)
	}
}

func TestAKillSparesTheSameNumberInAnotherRunOfAServer(t *testing.T) {
	db := storetest.OpenMySQL(t, storetest.MySQLConfig(t, storetest.MySQL(t)))
	victim, err := db.Conn(t.Context())
	require.NoError(t, err)
	defer func() { _ = victim.Close() }() // it is dead by then
	var id Identity
	require.NoError(t, victim.QueryRowContext(t.Context(), "SELECT CONNECTION_ID(), "+RunSQL).Scan(&id.ID, &id.Run))

	_, err = db.ExecContext(t.Context(), Identity{id.ID, id.Run + "30"}.kill("CONNECTION"))
	require.ErrorContains(t, err, "Unknown thread id: 0")
	require.NoError(t, victim.PingContext(t.Context()))
	_, err = db.ExecContext(t.Context(), id.kill("CONNECTION"))
	require.NoError(t, err)
	require.Error(t, victim.PingContext(t.Context()))
}
