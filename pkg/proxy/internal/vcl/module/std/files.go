package std

import (
	"os"
	"strings"
	"sync"

	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// maxKeptFiles bounds the memory of a call whose path differs from one request to the next.
const maxKeptFiles = 16 << 20

var fileFunctions = []lang.Function{
	{
		Signature: "STRING fileread(STRING path)",
		Meaning:   "The content of a file of up to 16 MiB, or unset. It is read once for each load of the program; the file module follows changes.",
		Bind:      bindRead,
	},
	{Signature: "BLOB blobread(STRING path)", Meaning: "The same, as a blob.", Bind: bindRead},
	{
		Signature: "BOOL file_exists(STRING path)",
		Meaning:   "Whether there is such a file now.",
		Bind: func(call *lang.Call) lang.Expr {
			path := call.Text("path")

			return lang.Expr{Bool: func(t *task.Task) bool {
				t.WillWait()

				_, err := os.Stat(path(t))

				return err == nil
			}}
		},
	},
}

// keptFiles is what one call has read.
type keptFiles struct {
	mutex    sync.Mutex
	contents map[string]string
	size     int
}

func bindRead(call *lang.Call) lang.Expr {
	path, kept := call.Text("path"), &keptFiles{contents: map[string]string{}}

	return lang.Expr{Text: func(t *task.Task) (string, bool) { return kept.read(t, path(t)) }}
}

func (k *keptFiles) read(t *task.Task, path string) (string, bool) {
	const entryCost = 128

	k.mutex.Lock()
	defer k.mutex.Unlock()

	if content, known := k.contents[path]; known {
		return content, true
	}

	t.WillWait()

	content, err := files.ReadOnce(path)
	if err != nil {
		return "", false
	}

	cost := len(path) + len(content) + entryCost
	if k.size += cost; k.size > maxKeptFiles {
		clear(k.contents)
		k.size = cost
	}

	k.contents[strings.Clone(path)] = content

	return content, true
}
