package mycolumn

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/mytext"
)

func anyRune(rune) bool { return true }

func isBasic(r rune) bool { return r <= 0xFFFF }

// repertoires says which characters the common character sets have. The server's latin1 is Windows-1252, with its gaps filled.
var repertoires = map[string]func(rune) bool{
	"": anyRune, "utf8mb4": anyRune, "utf16": anyRune, "utf16le": anyRune, "utf32": anyRune, "gb18030": anyRune,
	"utf8": isBasic, "utf8mb3": isBasic, "ucs2": isBasic,
	"ascii": func(r rune) bool { return r <= unicode.MaxASCII },
	"latin1": func(r rune) bool {
		return r <= unicode.MaxASCII || r >= 0xA0 && r <= unicode.MaxLatin1 || strings.ContainsRune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ", r)
	},
}

// NeedsRepertoire reports whether only the server knows which characters the column can hold.
func (c *Column) NeedsRepertoire() bool {
	return repertoires[c.Charset] == nil && c.Charset != "binary"
}

// lacks returns the test for a character that the column cannot hold.
func (c *Column) lacks() func(rune) bool {
	if c.NeedsRepertoire() {
		return func(r rune) bool { return !c.Repertoire[r] }
	}
	has := repertoires[c.Charset]
	return func(r rune) bool { return has != nil && !has(r) }
}

// fitCharset returns the check that the column's character set has a text's characters, or nil if it has all.
func (c *Column) fitCharset() fit.Check {
	lacks := c.lacks()
	if !lacks(unicode.MaxRune) {
		return nil
	}
	otherwise := "the character set " + c.Charset + " lacks one of its characters"
	return func(v adapters.Value) error { return fit.Must(!strings.ContainsFunc(v.Text(), lacks), otherwise) }
}

// size returns the number of bytes that a text takes in the column. The server refuses a text that is too long, but cuts
// spaces at its end. So where only the server knows, size returns the most for a text that ends in one, and else the least.
func (c *Column) size(text string) (n int) {
	if c.isBinary() || strings.HasPrefix(c.Charset, "utf8") {
		return len(text)
	}
	widest := 1
	if strings.HasSuffix(text, " ") && c.Charset != "latin1" {
		widest = utf8.UTFMax
	}
	for _, r := range text {
		switch {
		case c.Charset == "utf32":
			n += 4
		case c.Charset == "ucs2", strings.HasPrefix(c.Charset, "utf16"):
			n += 2 * utf16.RuneLen(r)
		case r > unicode.MaxASCII:
			n += widest
		default:
			n++
		}
	}
	return n
}

// isExact reports whether the server compares the column by its bytes, or by those of its UTF-8. A CHAR is always compared padded.
func (c *Column) isExact() bool {
	return c.isBinary() || c.isText() && c.DataType != "char" && c.Collation == c.Server.ExactCollation()
}

// convertsLosslessly reports whether the server takes any stored text to utf8mb4 and back. Other
// character sets have unassigned bytes or two codes for a character, or MariaDB refuses to mix them with it.
func (c *Column) convertsLosslessly() bool {
	return c.Charset == "latin1" || strings.HasPrefix(c.Charset, "utf8")
}

// utf8Of returns a value of the column's type as the bytes of its UTF-8.
func (c *Column) utf8Of(operand string) string {
	if c.Charset != "" && c.Charset != "ascii" && !strings.HasPrefix(c.Charset, "utf8") {
		operand = Typed(operand, textType)
	}
	return cast(operand, binaryType)
}

// collated gives an operand the column's collation, without which no index serves a comparison.
func (c *Column) collated(operand string) string {
	return "CONVERT(" + operand + " USING " + c.Charset + ") COLLATE " + mytext.Quote(c.Collation)
}

// untailored matches the collations that keep digits, and the letters of ASCII in one case, in their usual order, whatever is beside them.
var untailored = regexp.MustCompile(`^latin1_swedish(_nopad)?_ci$|` +
	`^(ascii|latin1|ucs2|utf(8|8mb[34]|16|32))(_general|_unicode|_unicode_520|_0900|_uca1400)?(_nopad)?(_a[is])?_(bin|ci|cs)$`)
