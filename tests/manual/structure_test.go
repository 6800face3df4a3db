package manual_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// sources parses the files of some packages, without their tests.
func sources(t *testing.T, packages ...string) map[string]*ast.File {
	files := map[string]*ast.File{}
	list := append([]string{"go", "list", "-f", "{{range .GoFiles}}{{$.Dir}}/{{.}}\n{{end}}"}, packages...)
	for line := range strings.Lines(run(t, root, nil, list...)) {
		if path := strings.TrimSpace(line); path != "" {
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
			require.NoError(t, err)
			files[path] = file
		}
	}
	require.NotEmpty(t, files)
	return files
}

func TestSharedSQLCodeHoldsNoDatabasesSyntax(t *testing.T) {
	// What every SQL database spells alike, and the capitals in error messages.
	common := strings.Fields(`AND AS BY CASE COALESCE COUNT CREATE DEFAULT DESC ELSE END FROM GROUP HAVING INDEX IS JOIN KEY
		LIMIT MAX MIN NOT NULL NULLIF OFFSET ON OR ORDER PRIMARY RELEASE ROLLBACK SAVEPOINT SELECT SET TABLE THEN TO UNION ALL UNIQUE UPDATE WHEN WHERE
		COLLATE CROSS EXISTS WITH lower( substr( ABCDEF IP MST NUL SQL UTC`)
	words := regexp.MustCompile("\\b[A-Z]{2,}\\b|\\b[a-z_]+\\(|::|\\$\\d?|\\?|`|\\|\\||(?i:postgres|sqlite|mysql)")
	var packages []string
	for name := range strings.SplitSeq(sharedSQL, "|") {
		packages = append(packages, "./adapters/internal/"+name)
	}
	for path, file := range sources(t, packages...) {
		for node := range ast.Preorder(file) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				text, err := strconv.Unquote(literal.Value)
				require.NoError(t, err)
				assert.Subset(t, common, words.FindAllString(text, -1), "%s has %s", path, literal.Value)
			}
		}
	}
}

func TestNoTypeSpreadsItsMethodsOverManyFiles(t *testing.T) {
	const most = 9
	files := map[string]map[string]bool{}
	for path, file := range sources(t, ".", "./internal/...", "./adapters/...") {
		for _, decl := range file.Decls {
			if method, ok := decl.(*ast.FuncDecl); ok && method.Recv != nil {
				receiver := filepath.Dir(path) + "." + strings.TrimPrefix(types.ExprString(method.Recv.List[0].Type), "*")
				if files[receiver] == nil {
					files[receiver] = map[string]bool{}
				}
				files[receiver][path] = true
			}
		}
	}
	for receiver, paths := range files {
		assert.LessOrEqual(t, len(paths), most, receiver)
	}
}
