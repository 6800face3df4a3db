package plaintext_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/internal/plaintext"
)

func TestANULOrABrokenCharacterIsFoundAtAnyPlace(t *testing.T) {
	for before := range 20 {
		for after := range 20 {
			for middle, valid := range map[string]bool{"": true, "\x01\x7f": true, "é": true, "\x00": false, "\x80": false, "é\x00": false} {
				s := strings.Repeat("a", before) + middle + strings.Repeat("z", after)
				assert.Equal(t, valid, plaintext.Valid(s), "%q", s)
			}
		}
	}
}
