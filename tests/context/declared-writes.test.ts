import { configure, Evicts, InTransaction, registry, weave } from 'proxyweave';
import { Locked } from 'proxyweave/resilience';
import { cached, deferred, EVERY_MODE, evicting, range, settle, useSettings } from './support';

describe.each(EVERY_MODE)('%s', (_, settings) => {
  const heard = useSettings(settings);

  describe('resultTags', () => {
    function projects() {
      const pages = cached((id) => id, { tags: (id) => `project:${id}` });
      [1, 2].forEach((id) => pages.get(id));
      return () => [1, 2].filter((id) => registry.has(pages, 'get', [id]));
    }
    const resultTags = (task: unknown) => `project:${(task as { project: number }).project}`;

    test.each([
      ['a sync write', () => ({ project: 2 }), []],
      ['an async write', async () => ({ project: 2 }), []],
      ['a locked write', async () => ({ project: 2 }), [Locked()]],
    ])('evicts by what %s returned, and is asked once', async (_, body, others) => {
      const held = projects();
      const asked = jest.fn(resultTags);
      expect(await evicting<unknown>({ resultTags: asked }, body, ...others)('task')).toEqual({ project: 2 });
      expect(held()).toEqual([1]);
      expect(asked.mock.calls).toEqual([[{ project: 2 }, 'task']]);
    });

    test("isn't asked when the write fails, and the other tags still go", async () => {
      const held = projects();
      const write = evicting({ tags: 'project:1', resultTags }, () => Promise.reject(new Error('down')));
      await expect(write()).rejects.toThrow('down');
      expect(held()).toEqual([2]);
    });

    test('a bad answer is reported, and the caller gets the result', () => {
      expect(evicting({ resultTags: () => 7 as never }, () => 'saved')()).toBe('saved');
      expect(heard().map(({ message }) => message)).toEqual([expect.stringContaining('`resultTags` returned 7')]);
    });
  });

  test("@InTransaction above another library's wrapper lasts until that has committed", async () => {
    const data = { committed: 1, pending: 1 };
    const commit = deferred();
    const balance = cached((view: keyof typeof data) => data[view], { key: () => 'one', tags: 'balance' });
    const Transactional = (_target: unknown, _key: unknown, descriptor: PropertyDescriptor) => {
      const body = descriptor.value;
      descriptor.value = async function () {
        const result = await body.call(this);
        await commit.promise;
        data.committed = data.pending;
        return result;
      };
    };
    class Bank {
      async deposit() {
        await this.write();
        return balance.get('pending');
      }
      async write() {
        data.pending++;
      }
    }
    weave(Bank, { deposit: [InTransaction(), Transactional as never], write: [Evicts({ tags: 'balance' })] });
    const deposit = new Bank().deposit();
    await settle();
    expect(balance.get('committed')).toBe(1);
    commit.resolve(undefined);
    expect([await deposit, balance.get('committed')]).toEqual([2, 2]);
  });

  test.each([
    ['a plain write', []],
    ['a locked write', [Locked()]],
  ])('verify reports nothing, whenever its run ends around %s', async (_, others) => {
    configure({ verify: true });
    const ticks = async (count: number) => {
      for (let tick = 0; tick < count; tick++) await Promise.resolve();
    };
    for (const readTicks of range(16)) {
      let price = 1;
      const prices = cached(async () => (await ticks(readTicks), price), { tags: 'price' });
      const write = evicting({ tags: 'price' }, async () => (await ticks(3), price++), ...others);
      await prices.get();
      await Promise.all([prices.get(), write()]);
      await settle();
    }
    expect(heard()).toEqual([]);
  });
});
