// What an entry's sources are called: tags, the tables and rows of `proxyweave/pg`, and other caches.
import type { LoadRecord } from '../../tracking/record';
import { type Source, userTags } from '../../tracking/sources';
import { detached, tidy } from './text';

/** A tag, and the table or the family of tags that it belongs to. */
export interface TagParts {
  readonly kind: 'table' | 'tag';
  /** A table's name, or a pattern such as `user:*`. */
  readonly family: string;
  /** A row, such as `id=7`, or the whole tag. It is `undefined` if the tag is all of its family. */
  readonly item: string | undefined;
}

const DATABASE = 'pg:(database)';
const ANY_TABLE = '(any table)';

/** True for a tag that says nothing about an entry: every tracked one has the first, and every reader of rows the second. */
export const isNoise = (tag: string): boolean => tag === DATABASE || /^pg:.*:\(any row\)$/.test(tag);

/** A tag as a reader may see it. Those of the database hold no secret, and masking would hide a table such as `tokens`. */
export const showTag = (tag: string): string => (/^pg:[\w ()=#:$.-]{0,200}$/.test(tag) ? tag : tidy(tag, 200));

/** Takes a tag apart. */
export function partsOf(tag: string): TagParts {
  if (tag.startsWith('pg:(doubt) ')) return { kind: 'table', family: ANY_TABLE, item: tag.slice('pg:(doubt) '.length) };
  if (tag.startsWith('pg:')) {
    const [, table, row] = /^pg:([^:]*)(?::\(any row\)|:([^]*))?$/.exec(tag)!;
    return { kind: 'table', family: table!, item: row };
  }
  const end = tag.search(/(?<=[:/=#])[^]|\d/);
  return end < 0
    ? { kind: 'tag', family: tag, item: undefined }
    : { kind: 'tag', family: `${tag.slice(0, end)}*`, item: tag };
}

/** What the tags of one family, and only those, have in common. */
export function familyOf(tag: string): string {
  const { kind, family } = partsOf(tag.slice(0, 200));
  return `${kind} ${family}`;
}

/** As in `the tag user:7`, `the table tasks` or `the rows of tasks with id=7`. */
export function describeTag(tag: string): string {
  if (tag === DATABASE) return 'the whole database';
  const { kind, family, item } = partsOf(showTag(tag));
  if (kind === 'tag') return `the tag ${item ?? family}`;
  if (family === ANY_TABLE) return 'a read that follows every table';
  return item === undefined ? `the table ${family}` : `the rows of ${family} with ${item}`;
}

/** The tag that a store's group stands for, if it is one. */
export const tagOfGroup = (group: string): string | undefined => (group[0] === 't' ? group.slice(1) : undefined);

/** The name of the cache that a store's group is all or a part of, if it is. */
export function cacheOfGroup(group: string): string | undefined {
  if (group[0] === 'c' || group[0] === 'm') return group.slice(1);
  const [start, length] = /^k(\d+):/.exec(group) ?? [];
  return start && detached(group.slice(start.length, start.length + Number(length)));
}

/** The tag that a source is, if it is one. */
export function tagOfSource({ index, name }: Source): string | undefined {
  if (typeof name !== 'string') return undefined;
  return index === userTags ? name : index.nameOfTag && tagOfGroup(name);
}

/** The name of the cache that a source is all or a part of, if it is. */
export function cacheOfSource({ index, name }: Source): string | undefined {
  if (index.nameOfTag === undefined) return index.member ?? index.parent?.member;
  return typeof name === 'string' ? cacheOfGroup(name) : undefined;
}

/** The tags that a load's value follows. */
export function tagsOf(record: LoadRecord | undefined): string[] {
  const sources = record?.follower?.sources;
  return sources === undefined ? [] : [...new Set(sources.flatMap((source) => tagOfSource(source) ?? []))];
}
