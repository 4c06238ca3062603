/** What the page's query asks for. Every link is a query alone, so the page works under any path. */
export class Address {
  private readonly query: URLSearchParams;

  constructor(url: string) {
    this.query = new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '');
  }

  /** The member to show alone. */
  get name(): string | undefined {
    return this.query.get('name') ?? undefined;
  }

  get search(): string {
    return this.query.get('search') ?? '';
  }

  /** The column to sort by, after a `-` if the largest comes first. */
  get sort(): string {
    return this.query.get('sort') ?? '-misses';
  }

  /** True if each word of the search is in the text. */
  finds(text: string): boolean {
    const words = this.search.toLowerCase().split(/\s+/);
    return words.every((word) => text.toLowerCase().includes(word));
  }

  /** A link with some parameters changed. The others stay, since `authorize` may need one. */
  with(changes: Record<string, string | undefined>): string {
    const query = new URLSearchParams(this.query);
    for (const [name, value] of Object.entries(changes)) {
      if (value === undefined) query.delete(name);
      else query.set(name, value);
    }
    return `?${query.toString()}`;
  }

  /** A link to one member, or with no name to the list. */
  of(name: string | undefined): string {
    return this.with({ name, search: undefined });
  }
}
