// Package ban compiles the expressions that select stored objects for a ban. It keeps no state: the engine
// stores the bans and runs the compiled tests.
//
// Comparisons joined by && are read as Varnish reads them. They compile to plain functions, because a
// cache may hold very many bans. Any other expression is compiled by the expr library.
package ban

import (
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// Compile is an engine.BanCompiler.
func Compile(expression string) (engine.BanTest, error) {
	if comparisons, ok := parseComparisons(expression); ok {
		return compileComparisons(comparisons)
	}

	return compileExpr(expression)
}

// splitURL splits an absolute URL into its host, and its path and query.
func splitURL(url string) (host, target string) {
	_, rest, absolute := strings.Cut(url, "://")

	slash := strings.IndexByte(rest, '/')
	if !absolute || slash < 0 {
		return "", url
	}

	return rest[:slash], rest[slash:]
}

func storedHeader(encoded []byte, name string) string {
	return storedFields(encoded).Combined(name)
}

func storedFields(encoded []byte) message.Header {
	const usualFields = 24

	_, header, _ := meta.Decode(encoded, make(message.Header, 0, usualFields))

	return header
}
