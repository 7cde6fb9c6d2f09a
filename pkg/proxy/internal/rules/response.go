package rules

import (
	"fmt"
	"strings"
	"time"

	"mse/pkg/proxy/internal/message"
)

func backendResponseSymbols() symbolTable {
	lifetime := func(index int) symbol {
		return value(func(c *Context) time.Duration {
			ttl, grace, keep := c.response.review.lifetimes(&c.decision)
			return [...]time.Duration{ttl, grace, keep}[index]
		})
	}

	return symbolTable{
		"beresp.status":  value(func(c *Context) int { return c.response.status }),
		"beresp.size":    value(func(c *Context) int { return int(c.response.size) }),
		"beresp.chunked": value(func(c *Context) bool { return c.response.size == message.UnknownLength }),
		"beresp.backend": value(func(c *Context) string { return c.response.review.fetch.Backend }),
		"beresp.header":  lookup(responseHeader),
		"beresp.ttl":     lifetime(0),
		"beresp.grace":   lifetime(1),
		"beresp.keep":    lifetime(2),
	}
}

func deliverySymbols() symbolTable {
	return symbolTable{
		"resp.status": value(func(c *Context) int { return c.response.status }),
		"resp.size":   value(func(c *Context) int { return int(c.response.size) }),
		"resp.cache":  value(func(c *Context) string { return c.Outcome.String() }),
		"resp.header": lookup(responseHeader),
		"mse.get_location": lookup(location).checkedBy(func(kind string) error {
			if !strings.EqualFold(kind, "STORE") && !strings.EqualFold(kind, "BOOK") {
				return fmt.Errorf(`%q is neither "STORE" nor "BOOK"`, kind)
			}

			return nil
		}),
	}
}

func responseHeader(c *Context, name string) string {
	if value, framing := framingField(c, name, c.response.size); framing {
		return value
	}

	return c.response.header.Combined(name)
}

func location(c *Context, kind string) string {
	book, store := c.Location()
	if strings.EqualFold(kind, "BOOK") {
		return book
	}

	return store
}
