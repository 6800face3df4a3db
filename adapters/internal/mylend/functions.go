package mylend

import "strings"

// harmless are the words that may stand before a parenthesis without calling stored code or leaving anything in
// the session: keywords, types, and the server's commonest functions. One that is missing only costs round trips.
var harmless = wordSet(`
	against all and any as between binary by case char columns dec decimal distinct div double else except exists float from group having
	in index intersect interval join key lateral like match not on or over partition regexp returning row select set some then union
	using value values varchar when where xor datetime time

	avg bit_and bit_or bit_xor count group_concat json_arrayagg json_objectagg max min std stddev stddev_pop stddev_samp sum var_pop var_samp
	variance cume_dist dense_rank first_value lag last_value lead nth_value ntile percent_rank rank row_number

	cast coalesce convert default greatest if ifnull isnull least nullif connection_id current_user database found_rows last_insert_id
	row_count schema user uuid version

	abs ceil ceiling exp floor ln log log10 mod pow power rand round sign sqrt truncate

	ascii char_length character_length concat concat_ws crc32 elt field find_in_set format from_base64 hex inet6_aton inet6_ntoa inet_aton
	inet_ntoa instr lcase left length locate lower lpad ltrim md5 octet_length position regexp_replace regexp_substr repeat replace reverse right
	rpad rtrim sha1 sha2 strcmp substr substring substring_index to_base64 trim ucase unhex upper

	adddate addtime convert_tz curdate current_date current_time current_timestamp curtime date date_add date_format date_sub datediff day dayname
	dayofmonth dayofweek dayofyear extract from_unixtime hour last_day microsecond minute month monthname now quarter sec_to_time second
	str_to_date subdate sysdate time_to_sec timediff timestamp timestampadd timestampdiff to_days unix_timestamp utc_date utc_timestamp week
	weekday year yearweek

	json_array json_contains json_contains_path json_extract json_insert json_keys json_length json_merge_patch json_object json_quote
	json_remove json_replace json_search json_set json_table json_type json_unquote json_valid json_value`)

// beforeTable are the words that a table's name follows, where a list of columns may come next.
var beforeTable = wordSet("into insert replace ignore with recursive as table exists")

func wordSet(words string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

// callOf returns the effects of a token that a parenthesis follows, given the one before it.
func callOf(before, name string) effects {
	isName := len(name) > 1 || name != "" && (name[0] == '_' || name[0] == '$' || 'a' <= name[0] && name[0] <= 'z')
	switch {
	case !isName, harmless[name], beforeTable[before]:
		return 0
	case name == "sleep", name == "benchmark":
		return waits
	case name == "get_lock":
		return calls | waits
	case name == "release_all_locks":
		return calls | unlocks
	}
	return calls
}
