package mapping

import (
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

var badTags = map[string]string{
	`concurrency:"tokn"`:                           "token and payment",
	`concurrency:""`:                               "token and payment",
	`concurrency:"key"`:                            "token and payment",
	`concurency:"token"`:                           "did you mean concurrency",
	`Concurrency:"token"`:                          "did you mean concurrency",
	`cnocurrancy:"tokn"`:                           "did you mean concurrency",
	`json:"v",concurrency:"token"`:                 "did you mean concurrency",
	`concurrency:token`:                            "malformed",
	`concurrency: "token"`:                         "malformed",
	`json:v concurrency:"token"`:                   "malformed",
	`concurrency:"payment" concurrency:"token"`:    "two concurrency tags",
	`repo:"token"`:                                 "belong in a concurrency tag",
	`repo:"indx"`:                                  "the options are",
	`repo:"index;unique"`:                          "the options are",
	`repo:"key:a"`:                                 "the options are",
	`repo:"index,"`:                                "the options are",
	`repo:"index:"`:                                "empty",
	`repo:"index:a,index:a"`:                       "twice",
	`repo:"index:` + strings.Repeat("n", 64) + `"`: "63",
	`repo:"default,readonly"`:                      "at most one of",
	`repo:"created,updated"`:                       "at most one of",
	`repo:"created"`:                               "not a time",
	`repo:"updated"`:                               "not a time",
	`repo:"key,readonly"`:                          "a key",
	`repo:"default" concurrency:"token"`:           "the token",
	`repo:"readonly" concurrency:"token"`:          "the token",
	`db:"-" repo:"readonly"`:                       "no effect",
	`rpeo:"key"`:                                   "did you mean repo",
	`repos:"unique:a"`:                             "did you mean repo",
	`repokit:"index"`:                              "did you mean repo",
	`DB:"v"`:                                       "did you mean db",
	`db:"v,token"`:                                 "belongs in",
	`db:"-" repo:"index"`:                          "no effect",
	`db:"-" concurrency:"token"`:                   "no effect",
	`db:"a\x00"`:                                   "NUL",
	`db:"a\xff"`:                                   "UTF-8",
	`db:"Id"`:                                      "same column",
	`db:"` + strings.Repeat("n", 64) + `"`:         "63",
}

var goodTags = []string{
	``, `json:"-"`, `currency:"USD"`, `repr:"omit"`, `not a tag`, `db:""`, `db:"order by"`, `db:"v,omitempty"`,
	`gorm:"index;column:repo"`, `json:"a"  repo:"index, unique:a"`, `concurrency:"token,payment"`,
	`repo:"default,unique"`, `repo:"readonly"`, `db:"v,readonly"`,
}

func TestBadTagsAreRefusedNamingTheField(t *testing.T) {
	for tag, want := range badTags {
		t.Run(tag, func(t *testing.T) {
			_, err := Compile(entityWith(stringType, tag), stringType)
			requireFault(t, err, contracts.ErrInvalid, "field V ", want)
		})
	}
}

func TestOtherLibrariesTagsAreLeftAlone(t *testing.T) {
	for _, tag := range goodTags {
		m, _ := holding(t, "", tag)
		assert.Len(t, columnsOf(t, m), 2, tag)
	}
}

func TestJSONColumnsCannotBeIndexed(t *testing.T) {
	_, err := Compile(entityWith(reflect.TypeFor[[]string](), `repo:"index"`), stringType)
	requireFault(t, err, contracts.ErrInvalid, "field V ", "cannot be indexed")
}

// A tag that is accepted means what package reflect reads in it.
func FuzzTags(f *testing.F) {
	for tag := range badTags {
		f.Add(tag)
	}
	for _, tag := range goodTags {
		f.Add(tag)
	}
	f.Fuzz(func(t *testing.T, tag string) {
		parsed, err := parseTags(tag)
		if err != nil {
			return
		}
		get := reflect.StructTag(tag).Get
		require.Equal(t, strings.Contains(get("concurrency"), "token"), parsed.token)
		require.Equal(t, strings.Contains(get("concurrency"), "payment"), parsed.payment)
		require.Equal(t, get("repo") != "", parsed.key || len(parsed.indexes) > 0 || parsed.owner != "")
		if name, _, _ := strings.Cut(get("db"), ","); name == "-" {
			require.True(t, parsed.skip)
		} else {
			require.Equal(t, name, parsed.column)
		}
	})
}
