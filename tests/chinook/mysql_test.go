package chinook_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// mysqlTables are as a user of MySQL would declare them. Their text is utf8mb3, under a collation that ignores case and accents.
const mysqlTables = `
CREATE TABLE Track (TrackId INT NOT NULL AUTO_INCREMENT PRIMARY KEY, Name NVARCHAR(200) NOT NULL, AlbumId INT, Composer NVARCHAR(220),
	Milliseconds INT NOT NULL, UnitPrice DECIMAL(10, 2) NOT NULL, KEY (Name));
CREATE TABLE Invoice (InvoiceId INT NOT NULL AUTO_INCREMENT PRIMARY KEY, CustomerId INT NOT NULL, InvoiceDate DATETIME NOT NULL,
	BillingState NVARCHAR(40), Total DECIMAL(10, 2) NOT NULL);
CREATE TABLE InvoiceLine (InvoiceLineId INT NOT NULL AUTO_INCREMENT PRIMARY KEY, InvoiceId INT NOT NULL, TrackId INT NOT NULL,
	UnitPrice DECIMAL(10, 2) NOT NULL, Quantity INT NOT NULL,
	FOREIGN KEY (InvoiceId) REFERENCES Invoice (InvoiceId), FOREIGN KEY (TrackId) REFERENCES Track (TrackId));
CREATE TABLE PlaylistTrack (PlaylistId INT NOT NULL, TrackId INT NOT NULL, PRIMARY KEY (PlaylistId, TrackId), FOREIGN KEY (TrackId) REFERENCES Track (TrackId))`

func copyInto[T any, K comparable](t *testing.T, from, to *repokit.Store) {
	t.Helper()
	source, target := repo[T, K](t, from, repokit.SchemaVerify), repo[T, K](t, to, repokit.SchemaVerify)
	_, err := repokit.Copy(t.Context(), target, source)
	require.NoError(t, err)
	require.Equal(t, find(t, source, query.Query{}), find(t, target, query.Query{}))
}

func TestTablesDeclaredForMySQLGiveTheShellsAnswers(t *testing.T) {
	source, url := openCopy(t), storetest.MySQL(t)
	storetest.ExecMySQL(t, url, mysqlTables)
	target := open(t, url)
	copyInto[Track, int64](t, source, target)
	copyInto[Invoice, int64](t, source, target)
	copyInto[InvoiceLine, int64](t, source, target)
	copyInto[PlaylistTrack, playlistKey](t, source, target)
	checkAnswers(t, target)

	byName := query.Query{OrderBy: []query.Order{query.Asc("Name")}}
	assert.Equal(t, find(t, repo[Track, int64](t, source, repokit.SchemaVerify), byName), find(t, repo[Track, int64](t, target, repokit.SchemaVerify), byName))
	assert.ErrorIs(t, repo[Track, int64](t, target, repokit.SchemaVerify).DeleteByKey(t.Context(), 1), contracts.ErrConstraint)
	assert.Greater(t, checkPayment(t, target)[0], int64(2240)) // the server keeps the numbers of the payment that failed
}
