package pgdialect

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestADuplicatesColumnsAreReadInAnyLanguage(t *testing.T) {
	const key = `(tenant, lower("EMail"::character varying), COALESCE(gone, 0))=(1, a)=(b, 0)`
	for _, detail := range []string{"Key " + key + " already exists.", "Schlüssel »" + key + "« existiert bereits.", `Ключ "` + key + `" уже существует.`} {
		assert.Equal(t, []string{"tenant", "EMail", "gone"}, keyColumns(detail))
	}
	assert.Empty(t, keyColumns(""))
}
