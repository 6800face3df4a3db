// Package connect tests the connection strings that need a server, a pooler or a registry of their own.
package connect
