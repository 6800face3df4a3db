package mytext

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

func verbs(syntax *sqlscan.Syntax, sql string) string {
	var found []string
	for s := range syntax.Statements(sql) {
		found = append(found, s.Verb())
	}
	return strings.Join(found, " ")
}

func TestASemicolonInABodyEndsNoStatement(t *testing.T) {
	for _, sql := range []string{
		"BEGIN",
		"BEGIN WORK",
		"BEGIN NOT ATOMIC BEGIN END; SELECT 1; END",
		"IF a THEN SELECT 1; ELSEIF b THEN BEGIN DO 1; END; ELSE IF c THEN DO 2; END IF; END IF",
		"CREATE TABLE event (begin int, end int)",
		"CREATE VIEW v AS SELECT CASE WHEN a THEN IF(b, 1, 2) END AS begin",
		"CREATE PROCEDURE IF NOT EXISTS p(n decimal(5, 2)) SELECT IF(n, 1, 2)",
		"CREATE FUNCTION f() RETURNS SET('a') CHARACTER SET latin1 DETERMINISTIC BEGIN RETURN REPEAT('a', 1); END",
		"CREATE FUNCTION f() RETURNS int RETURN CASE WHEN 1 THEN 2 END",
		"CREATE DEFINER = user@host TRIGGER g BEFORE INSERT ON t FOR EACH ROW FOLLOWS h IF (new.a) THEN SET new.end = 1; END IF",
		"CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW SET new.a = IF(new.begin, 1, 2)",
		"ALTER EVENT e DO BEGIN DO 1; DO 2; END",
		"/*!50003 CREATE*/ /*!50003 TRIGGER g AFTER DELETE ON t FOR EACH ROW BEGIN DO 1; END */",
		`CREATE PROCEDURE p() whole: BEGIN
			DECLARE c CURSOR FOR SELECT 1 FOR UPDATE;
			DECLARE CONTINUE HANDLER FOR NOT FOUND SET done = IF(a, 1, 2);
			DECLARE EXIT HANDLER FOR SQLSTATE '23000', 1213 BEGIN ROLLBACK; RESIGNAL; END;
			again: LOOP IF CASE WHEN a THEN IF(b, 1, 2) END THEN LEAVE again; END IF; END LOOP again;
			REPEAT DROP TABLE IF EXISTS t; UNTIL CASE WHEN a THEN 1 END END REPEAT;
			WHILE a DO CASE b WHEN 1 THEN DO 1; WHEN 2 THEN BEGIN END; ELSE DO 3; END CASE; END WHILE;
			FOR i IN 1..3 DO SELECT begin, end FROM t; END FOR;
		END whole`,
	} {
		verb, _, _ := strings.Cut(verbs(Syntax, sql), " ")
		assert.Equal(t, "do "+verb+" commit "+verb, verbs(Syntax, "DO 0;"+sql+"; COMMIT;;"+sql), sql)
	}
}

func TestAnExecutableCommentIsSQLToTheServersThatRunIt(t *testing.T) {
	mariaDB, mySQL := Server{MariaDB: true, Version: 101119}.Syntax(""), Server{Version: 80402}.Syntax("")
	for comment, want := range map[string][2]string{
		"/* DO */": {"commit", "commit"}, "/*! DO */": {"do", "do"}, "/*!40101DO*/": {"do", "do"}, "/*!80000 DO */": {"commit", "do"},
		"/*!90000 DO */": {"commit", "commit"}, "/*M!100100 DO */": {"do", "commit"}, "/*M!110000 DO */": {"commit", "commit"},
		"/*!*/": {"commit", "commit"}, "DO 2*/* ; */3;": {"do commit", "do commit"},
	} {
		assert.Equal(t, want, [2]string{verbs(mariaDB, comment+" COMMIT"), verbs(mySQL, comment+" COMMIT")}, comment)
	}
}

func TestTheSQLModeDecidesWhereAQuoteEnds(t *testing.T) {
	for mode, want := range map[string][2]string{
		"": {"do", "do"}, "ANSI_QUOTES": {"do", "do commit"}, "ANSI_QUOTES,NO_BACKSLASH_ESCAPES": {"do commit", "do commit"},
	} {
		syntax := Server{}.Syntax(mode)
		assert.Equal(t, want, [2]string{verbs(syntax, `DO '\'; COMMIT`), verbs(syntax, `DO "\"; COMMIT`)}, mode)
	}
}
