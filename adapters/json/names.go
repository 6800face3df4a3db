package json

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/repokit/repokit/contracts"
)

const fileSuffix = ".json"

// devicePattern matches the names that Windows reserves, whatever their extension.
var devicePattern = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)`)

// paths are a collection's files. Each kind has its own suffix, so no two collections share one.
type paths struct {
	file, journal, lock, queue string
}

func pathsOf(dir, collection string) (paths, error) {
	const maxStem = 255 - len("..journal.tmp")
	stem := escapeName(collection)
	if stem == "" || len(stem) > maxStem {
		return paths{}, fmt.Errorf("%w: a collection's name must take 1 to %d bytes as a file name", contracts.ErrInvalid, maxStem)
	}
	return paths{
		file:    filepath.Join(dir, stem+fileSuffix),
		journal: filepath.Join(dir, stem+".journal"),
		lock:    filepath.Join(dir, "."+stem+".lock"),
		queue:   filepath.Join(dir, "."+stem+".queue"),
	}, nil
}

// escapeName makes a name safe as a file's on every system, by writing each byte
// of a doubtful character as %XX. Stores depend on the result, so it never changes.
func escapeName(name string) string {
	composed := norm.NFC.IsNormalString(name) // macOS takes é and e with an accent for the same
	var stem strings.Builder
	for at := 0; at < len(name); {
		r, size := utf8.DecodeRuneInString(name[at:])
		safe := (r < utf8.RuneSelf || composed) && (unicode.IsLetter(r) || unicode.IsDigit(r)) ||
			r == '_' || r == '-' || at > 0 && (r == '.' || r == ' ')
		if safe && (at > 0 || !devicePattern.MatchString(name)) {
			stem.WriteRune(r)
		} else {
			for _, b := range []byte(name[at : at+size]) {
				fmt.Fprintf(&stem, "%%%02X", b)
			}
		}
		at += size
	}
	return stem.String()
}

// checkSpelling refuses a collection whose file exists only in another letter
// case. On macOS and Windows the two would be one file, and a directory should
// mean the same wherever it is checked out. BankItem.json counts for bank_item too,
// which would otherwise read as empty.
func checkSpelling(path string) error {
	dir, name := filepath.Split(path)
	entries, err := os.ReadDir(dir)
	if err != nil {
		return unavailable(err)
	}
	fold, twin := cases.Fold(), ""
	for _, entry := range entries {
		listed := norm.NFC.String(entry.Name())
		if listed == name && exists(path) {
			return nil
		}
		camelCase := listed != strings.ToLower(listed) && strings.EqualFold(listed, strings.ReplaceAll(name, "_", ""))
		if entry.Name() != name && (fold.String(listed) == fold.String(name) || camelCase) {
			twin = entry.Name()
		}
	}
	if twin != "" {
		return fmt.Errorf("%w: %s could be taken for %s, which exists; name the collection as that file is, or differently",
			contracts.ErrSchema, name, filepath.Join(dir, twin))
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
