package snakecase

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// Stored tables have these names. No row may ever change.
func TestSnakeCaseIsPermanent(t *testing.T) {
	for name, want := range map[string]string{
		"ID": "id", "UserID": "user_id", "UserId": "user_id", "HTTPServer": "http_server", "A": "a", "AB": "ab",
		"IDs": "ids", "UserIDs": "user_ids", "URLsSeen": "urls_seen", "APIUsage": "api_usage", "IsOK": "is_ok",
		"Line2": "line2", "Line2Text": "line2_text", "SHA256Sum": "sha256_sum", "S3URL": "s3_url", "UTF8": "utf8",
		"IPv4": "ipv4", "ClientIPv6Addr": "client_ipv6_addr", "OAuthToken": "o_auth_token", "XAxis": "x_axis",
		"First_Name": "first_name", "already_snake": "already_snake", "account": "account",
		"ÄrgerÜber": "ärger_über", "X名前ID": "x名前_id",
	} {
		assert.Equal(t, want, Of(name), name)
	}
}
