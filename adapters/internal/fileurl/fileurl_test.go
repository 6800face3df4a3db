package fileurl_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/fileurl"
	"github.com/repokit/repokit/contracts"
)

func TestAllBeforeTheOptionsIsThePath(t *testing.T) {
	for url, want := range map[string]fileurl.URL{
		"json://data":             {Path: "data", Sync: "full"},
		"json:///é 100%#/a?":      {Path: "/é 100%#/a", Sync: "full"},
		`json://C:\data?sync=off`: {Path: `C:\data`, Sync: "off"},
	} {
		got, err := fileurl.Parse(url, "full", "off")
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestABadURLIsInvalid(t *testing.T) {
	for _, url := range []string{"json://", "json://?sync=off", "json://a?sync", "json://a?sync=hunter2", "json://a?password=hunter2", "json://a?password:hunter2",
		"json://a?sync=off&sync=off"} {
		_, err := fileurl.Parse(url, "full", "off")
		require.ErrorIs(t, err, contracts.ErrInvalid, url)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func FuzzParse(f *testing.F) {
	f.Add("data?sync=off")
	f.Add("/a b/?x=1&&sync")
	f.Fuzz(func(t *testing.T, rest string) {
		parsed, err := fileurl.Parse("json://"+rest, "full", "off")
		if err != nil {
			require.ErrorIs(t, err, contracts.ErrInvalid)
			return
		}
		assert.True(t, parsed.Path != "" && strings.HasPrefix(rest+"?", parsed.Path+"?"))
		assert.Contains(t, []string{"full", "off"}, parsed.Sync)
	})
}
