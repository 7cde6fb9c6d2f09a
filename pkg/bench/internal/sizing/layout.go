package sizing

import (
	"fmt"
	"strings"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

// Layout is a cache with one book and one store.
type Layout struct {
	Memory, Book, Store int64
	Policy              conf.Eviction
	Admit               conf.Admission
	Engine              aio.Engine
}

// Configuration formats the layout as TOML, with a comment at the top.
func (l Layout) Configuration(comment string) string {
	var text strings.Builder

	// "mse ctl" and "mse stat" need the socket. The store comes last, so that its settings can be appended.
	fmt.Fprintf(&text, "# %s\n\n[serve]\nadmin = \"admin.sock\"\n", comment)
	fmt.Fprintf(&text, "\n[env]\nmemory_target = %q\n", conf.FormatSize(l.Memory))

	if l.Policy != conf.DefaultEnv().Eviction {
		fmt.Fprintf(&text, "eviction = %q\n", l.Policy)
	}

	device := func(table, id string, size int64) {
		fmt.Fprintf(&text, "\n[[%s]]\nid = %q\nfilename = %q\nsize = %q\n", table, id, id, conf.FormatSize(size))

		if l.Engine != "" && l.Engine != aio.Auto {
			fmt.Fprintf(&text, "aio_engine = %q\n", l.Engine)
		}
	}

	device("env.books", "book", l.Book)
	device("env.books.stores", "store", l.Store)

	if l.Admit == conf.AdmitSecondRequest {
		fmt.Fprintf(&text, "admit = %q\n", l.Admit)
	}

	return text.String()
}
