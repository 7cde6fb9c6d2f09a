package rules

import (
	"fmt"
	"strings"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

func backendResponseTerms() vocabulary {
	lifetime := func(index int) term {
		return value(func(c *Context) time.Duration {
			ttl, grace, keep := c.Response.Lifetimes.Lifetimes()
			return [...]time.Duration{ttl, grace, keep}[index]
		})
	}

	return vocabulary{
		"beresp.status":  value(func(c *Context) int { return c.Response.Status }),
		"beresp.size":    value(func(c *Context) int { return int(c.Response.Size) }),
		"beresp.chunked": value(func(c *Context) bool { return c.Response.Size == message.UnknownLength }),
		"beresp.backend": value(func(c *Context) string { return c.Response.Backend }),
		"beresp.header":  lookup(responseHeader),
		"beresp.ttl":     lifetime(0),
		"beresp.grace":   lifetime(1),
		"beresp.keep":    lifetime(2),
	}
}

func deliveryTerms() vocabulary {
	return vocabulary{
		"resp.status": value(func(c *Context) int { return c.Response.Status }),
		"resp.size":   value(func(c *Context) int { return int(c.Response.Size) }),
		"resp.cache":  value(func(c *Context) string { return c.Response.Outcome }),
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
	if strings.EqualFold(name, "Content-Length") && c.Response.Size != message.UnknownLength {
		return c.Text.Number(c.Response.Size)
	}

	return c.Response.Header.Combined(name)
}

func location(c *Context, kind string) string {
	if c.Response.Object == nil {
		return conf.NoStores
	}

	switch book, store := c.Response.Object.Location(); {
	case store == "":
		return conf.NoStores
	case strings.EqualFold(kind, "BOOK"):
		return book
	default:
		return store
	}
}
