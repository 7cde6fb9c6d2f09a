//go:build linux

package main

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"text/template"
)

const (
	ours = "mse"

	certificateName = "server.pem"

	publicFolderMode = 0o755
	publicFileMode   = 0o644
	privateFileMode  = 0o600
)

// settings has a folder for each product that needs files. Each file is a template, expanded with a setup.
//
//go:embed settings
var settings embed.FS

// product is a cache that can be measured.
type product struct {
	name    string
	program string
	label   string // heads its column: the name, or the path if there are several mse binaries

	// These are split at spaces, and each word is then expanded as a template with a setup.
	provision   string
	arguments   string
	environment string

	// volatile means that the product loses its objects at a restart, and that its pages cannot be
	// evicted while it runs. Cold disk hits cannot be measured for it.
	volatile bool

	// keepsWrites means that new objects stay in the product's own memory, which only a restart empties.
	keepsWrites bool

	lacksTLS bool
}

// setup is what a trial tells a product.
type setup struct {
	Folder    string
	Port      int
	Origin    string
	MemoryMiB int64
	DiskMiB   int64
	Books     int64  // mse divides DiskMiB among this many books, each with one store
	Secure    bool   // the port speaks TLS, with HTTP/1.1 and HTTP/2
	InMemory  bool   // the work fits in memory, so a product that has a mode for that may use it
	Films     bool   // the work is ranges of large files
	VCL       string // the name of a VCL file in Folder, if the row has one

	environment []string
}

var products = []product{
	{
		name:        ours,
		provision:   "mkfs -q -c {{.Folder}}/mse.toml",
		arguments:   "serve -c {{.Folder}}/mse.toml",
		keepsWrites: true,
	},
	{
		name:    "varnish",
		program: "varnishd",
		arguments: "-F -j none -T none -n {{.Folder}}/state -a 127.0.0.1:{{.Port}} " +
			"{{if(.VCL)}}-f{{.Folder}}/{{.VCL}}{{else}}-b{{.Origin}}{{end}} " +
			"-s {{if(.InMemory)}}malloc,{{.MemoryMiB}}m{{else}}file,{{.Folder}}/store,{{.DiskMiB}}m{{end}}",
		volatile: true,
		lacksTLS: true,
	},
	{
		name:      "nginx",
		program:   "nginx",
		arguments: "-p {{.Folder}} -e stderr -c nginx.conf",
	},
	{
		name:    "trafficserver",
		program: "traffic_server",
		environment: "PROXY_CONFIG_CONFIG_DIR={{.Folder}} PROXY_CONFIG_LOCAL_STATE_DIR={{.Folder}} " +
			"PROXY_CONFIG_LOG_LOGFILE_DIR={{.Folder}}",
	},
}

// keepInstalled finds each server's program, and drops the peers that have none.
func (c *comparison) keepInstalled() error {
	var installed []product

	for _, server := range c.servers {
		if server.name == ours {
			builds, err := server.builds(c.binaries)
			if err != nil {
				return err
			}

			installed = append(installed, builds...)
		} else if path, found := findProgram(server.program); found {
			server.program, server.label = path, server.name
			installed = append(installed, server)
		} else {
			notef("%s is not installed, and is left out", server.name)
		}
	}

	if c.servers = installed; len(installed) == 0 {
		return errors.New("none of the servers is installed")
	}

	return nil
}

// builds returns a copy of the product for each of its binaries.
func (p product) builds(binaries []string) ([]product, error) {
	var builds []product

	for _, binary := range binaries {
		if _, err := os.Stat(binary); err != nil {
			return nil, fmt.Errorf("%w; build it, or name it with -mse", err)
		}

		path, err := filepath.Abs(binary)
		if err != nil {
			return nil, err
		}

		p.program, p.label = path, p.name
		if len(binaries) > 1 {
			p.label = binary
		}

		builds = append(builds, p)
	}

	return builds, nil
}

// findProgram also looks in /usr/sbin, which is not on every user's path.
func findProgram(name string) (string, bool) {
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, true
		}
	}

	return "", false
}

// AsRoot reports whether a server would change to another user unless told not to.
func (setup) AsRoot() bool {
	return os.Geteuid() == 0
}

// PerBook returns one book's share of a size.
func (s setup) PerBook(size int64) int64 {
	return size / s.Books
}

// Certificate returns the path of the file with the certificate and its key.
func (s setup) Certificate() string {
	return filepath.Join(s.Folder, certificateName)
}

// expand fills in a template. It panics on a bad template, as they are all part of this program.
func (s setup) expand(text string) string {
	var expanded strings.Builder

	if err := template.Must(template.New("").Parse(text)).Execute(&expanded, s); err != nil {
		panic(err)
	}

	return expanded.String()
}

func (s setup) expandWords(text string) []string {
	words := strings.Fields(text)
	for i, word := range words {
		words[i] = s.expand(word)
	}

	return words
}

// prepare writes a product's files and makes its devices.
func (p product) prepare(s setup) error {
	paths, err := fs.Glob(settings, "settings/"+p.name+"/*")
	if err != nil {
		return err
	}

	for _, path := range paths {
		text, err := settings.ReadFile(path)
		if err != nil {
			return err
		}

		if err := os.WriteFile(filepath.Join(s.Folder, filepath.Base(path)), []byte(s.expand(string(text))), publicFileMode); err != nil {
			return err
		}
	}

	if s.Secure {
		if err := os.WriteFile(s.Certificate(), localCertificate().pem, privateFileMode); err != nil {
			return err
		}
	}

	if p.provision == "" {
		return nil
	}

	if output, err := exec.Command(p.program, s.expandWords(p.provision)...).CombinedOutput(); err != nil {
		return fmt.Errorf("provisioning: %w: %s", err, output)
	}

	return nil
}
