package mapping

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/repokit/repokit/internal/snakecase"
)

// maxNameBytes is where PostgreSQL cuts a name, in silence.
const maxNameBytes = 63

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("is empty")
	case len(name) > maxNameBytes:
		return fmt.Errorf("is longer than the limit of %d bytes", maxNameBytes)
	}
	return checkText(name)
}

func checkCollection(name string) error {
	schema, table, qualified := strings.Cut(name, ".")
	if !qualified {
		return checkName(name)
	}
	for _, part := range []string{schema, table} {
		if err := checkName(part); err != nil {
			return fmt.Errorf("has a part that %w", err)
		}
	}
	return nil
}

var (
	// typeNoise matches a type argument's package, and the number of a type declared in a function.
	typeNoise = regexp.MustCompile(`[^\[\],*\s]*\.|·\d+`)
	typeWord  = regexp.MustCompile(`[\pL\p{Nd}_]+`)
)

// typeName gives the collection for a type's name. Type arguments count, so
// that Box[User] and Box[Order] stay apart; their packages, which move, do not.
func typeName(name string) string {
	words := typeWord.FindAllString(typeNoise.ReplaceAllString(name, ""), -1)
	return snakecase.Of(strings.Join(words, "_"))
}
