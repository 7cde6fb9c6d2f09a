package bench

import (
	"fmt"
	"strings"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

// layout is a cache with one book and one store.
type layout struct {
	memory, book, store int64
	policy              conf.Eviction
	engine              aio.Engine
}

// configuration spells the layout as TOML, with a comment at the top.
func (l layout) configuration(comment string) string {
	var text strings.Builder

	fmt.Fprintf(&text, "# %s\n\n[env]\nmemory_target = %q\n", comment, conf.FormatSize(l.memory))

	if l.policy != conf.DefaultEnv().Eviction {
		fmt.Fprintf(&text, "eviction = %q\n", l.policy)
	}

	device := func(table, id string, size int64) {
		fmt.Fprintf(&text, "\n[[%s]]\nid = %q\nfilename = %q\nsize = %q\n", table, id, id, conf.FormatSize(size))

		if l.engine != "" && l.engine != aio.Auto {
			fmt.Fprintf(&text, "aio_engine = %q\n", l.engine)
		}
	}

	device("env.books", "book", l.book)
	device("env.books.stores", "store", l.store)

	return text.String()
}
