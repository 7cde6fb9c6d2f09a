package conf_test

import (
	"fmt"

	"mse/pkg/conf"
)

func ExampleParse() {
	_, err := conf.Parse("mse.toml", []byte(`
[env]
memory_targt = "1g"

[[env.books]]
id = "book"
filename = "/srv/book"
size = "64m"
stores = [{ id = "nvme", filename = "/srv/nvme", size = "1m" }]
`))
	fmt.Println(err)

	// Output:
	// mse.toml:3: env.memory_targt: unknown key; did you mean "memory_target"?
	// mse.toml:9: env.books[book].stores[nvme].size: must be a size from 10m to 128t, not "1m"
}
