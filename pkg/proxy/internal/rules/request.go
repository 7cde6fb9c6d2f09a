package rules

import (
	"fmt"
	"net/url"
	"path"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

func requestSymbols() symbolTable {
	return symbolTable{
		"req.method":     value(func(c *Context) string { return c.Request.Method }),
		"req.scheme":     value(func(c *Context) string { return c.Request.Scheme }),
		"req.host":       value(func(c *Context) string { return c.Request.Host }),
		"req.url":        value(func(c *Context) string { return c.Request.Target }),
		"req.path":       value(func(c *Context) string { return c.Request.Path() }),
		"req.clean_path": value(func(c *Context) string { return cleanPath(c.Request.Path()) }),
		"req.query":      value(func(c *Context) string { return c.Request.Query() }),
		"req.protocol":   value(func(c *Context) string { return c.Request.Protocol }),
		"req.esi_level":  value(func(c *Context) int { return c.ESILevel }),
		"req.header":     lookup(requestHeader),
		"req.param":      lookup(func(c *Context, name string) string { return findPair(c.Request.Query(), "&", name) }),
		"req.cookie": lookup(func(c *Context, name string) string {
			return findPair(c.Request.Header.Combined("Cookie"), ";", name)
		}),
		"client.ip": value(func(c *Context) string { return c.Text.Address(c.Request.Client) }),
		"client.within": lookup(func(c *Context, text string) bool {
			network, _ := conf.ParseNetwork(text)
			return network.Contains(c.Request.Client)
		}).checkedBy(func(text string) error {
			if _, valid := conf.ParseNetwork(text); !valid {
				return fmt.Errorf(`%q is not a network such as "10.0.0.0/8"`, text)
			}

			return nil
		}),
	}
}

func requestHeader(c *Context, name string) string {
	if strings.EqualFold(name, "Host") {
		return c.Request.Host
	}

	if value, framing := framingField(c, name, c.Request.BodyLength); framing && c.Request.Body != nil {
		return value
	}

	return c.Request.Header.Combined(name)
}

// framingField gives the two fields that frame a body of some length, which a message.Header leaves out.
func framingField(c *Context, name string, length int64) (value string, found bool) {
	if length == message.UnknownLength {
		return "chunked", strings.EqualFold(name, "Transfer-Encoding")
	}

	if strings.EqualFold(name, "Content-Length") {
		return c.Text.Number(length), true
	}

	return "", false
}

func findPair(pairs, separator, name string) string {
	for pairs != "" {
		var pair string
		pair, pairs, _ = strings.Cut(pairs, separator)

		if key, value, _ := strings.Cut(message.TrimSpace(pair), "="); key == name {
			return value
		}
	}

	return ""
}

// cleanPath decodes a path and resolves its dot segments, as most origins do.
func cleanPath(raw string) string {
	if decoded, err := url.PathUnescape(raw); err == nil {
		raw = decoded
	}

	// Clean drops a final slash, and a rule for "/folder/" must match the folder itself.
	clean := path.Clean(raw)

	switch {
	case clean == "/" || !namesFolder(raw):
		return clean
	case raw[:len(raw)-1] == clean:
		return raw
	default:
		return clean + "/"
	}
}

func namesFolder(path string) bool {
	return strings.HasSuffix(path, "/") || strings.HasSuffix(path, "/.") || strings.HasSuffix(path, "/..")
}
